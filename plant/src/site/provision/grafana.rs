//! Grafana's and Telegraf's files for a site, filled in from those in `deploy/`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::Result;
use isobar_host::{files, text};
use isobar_scenario::ZoneSpec;
use isobar_wire::{BrokerUrl, Site, escape};
use serde_json::{Value, json};

const LIVE: &str = include_str!("../../../../deploy/grafana/dashboards/live.json");
const HISTORY: &str = include_str!("../../../../deploy/grafana/dashboards/history.json");
const PLAN: &str = include_str!("../../../../deploy/grafana/dashboards/plan.json");
const PLAN_HISTORY: &str = include_str!("../../../../deploy/grafana/dashboards/plan-history.json");
const PROVIDER: &str =
    include_str!("../../../../deploy/grafana/provisioning/dashboards/isobar.yaml");
const SOURCES: &str =
    include_str!("../../../../deploy/grafana/provisioning/datasources/isobar.yaml");
const TELEGRAF: &str = include_str!("../../../../deploy/telegraf.conf");
/// Where the data sources go. That file holds Grafana's key.
const SOURCES_FILE: &str = "provisioning/datasources/isobar.yaml";
/// The broker in those files.
const BROKER: &str = "localhost:8883";

/// A shipped dashboard, with one query for each of this site's nodes, tanks, pumps or agents.
fn dashboard(shipped: &str, kind: &str, spec: &ZoneSpec) -> Result<String> {
    let (site, file) = (&spec.site, &spec.file);
    let mut dashboard: Value = serde_json::from_str(shipped)?;
    dashboard["title"] = json!(format!("Isobar {kind}: {site}"));
    for panel in dashboard["panels"].as_array_mut().into_iter().flatten() {
        let model = panel["targets"][0].clone();
        let rest = model["topic"]
            .as_str()
            .unwrap_or("")
            .trim_start_matches(&Site::default().topic("monitor/"));
        let (class, ids): (_, Vec<String>) = match rest.split_once('/') {
            Some((class @ "node", _)) => (
                class,
                file.nodes.iter().map(|node| escape(&node.id)).collect(),
            ),
            Some((class @ "tank", _)) => (class, spec.tank_ids().into_iter().map(escape).collect()),
            Some((class, _)) => (
                class,
                file.pumps.iter().map(|pump| escape(&pump.id)).collect(),
            ),
            None => {
                panel["targets"][0]["topic"] = json!(site.topic(&format!("monitor/{rest}")));
                continue;
            }
        };
        // A wildcard would merge the messages and lose whose they are.
        let query = |id: &String| json!({ "datasource": model["datasource"], "refId": id, "topic": site.topic(&format!("monitor/{class}/{id}")) });
        panel["targets"] = ids.iter().map(query).collect();
    }
    Ok(serde_json::to_string_pretty(&dashboard)?)
}

/// Adds Grafana's files to the folder that holds its certificate.
pub fn write_grafana(folder: &Path, spec: &ZoneSpec, broker: &BrokerUrl) -> Result<()> {
    let sources = SOURCES.replace(Site::DEFAULT, &escape(spec.site.name()));
    let mut sources = sources.replace(BROKER, &format!("{}:{}", broker.host, broker.port));
    for name in ["ca.pem", "cert.pem", "key.pem"] {
        sources = sources.replace(
            &format!("\"<{name}>\""),
            &json!(text::read(&folder.join(name))?).to_string(),
        );
    }
    for (name, contents) in [
        (
            "dashboards/live.json",
            dashboard(LIVE, "live", spec)?.as_str(),
        ),
        ("dashboards/history.json", HISTORY),
        ("dashboards/plan.json", &dashboard(PLAN, "plan", spec)?),
        ("dashboards/plan-history.json", PLAN_HISTORY),
        ("provisioning/dashboards/isobar.yaml", PROVIDER),
        (SOURCES_FILE, &sources),
    ] {
        let path = folder.join(name);
        fs::create_dir_all(path.parent().unwrap_or(folder))?;
        // Made afresh, so that the one with the key in it is private.
        let _ = fs::remove_file(&path);
        files::create_private(&path, contents.as_bytes())?;
        if name != SOURCES_FILE {
            fs::set_permissions(&path, fs::Permissions::from_mode(0o644))?;
        }
    }
    Ok(())
}

/// Puts a folder's new certificate in place of the old one in its data sources, if it has any.
pub fn replace_certificate(folder: &Path, old: &str) -> Result<()> {
    let path = folder.join(SOURCES_FILE);
    if path.exists() {
        let new = text::read(&folder.join("cert.pem"))?;
        let sources = text::read(&path)?.replace(&json!(old).to_string(), &json!(new).to_string());
        fs::write(path, sources)?;
    }
    Ok(())
}

/// Telegraf's configuration for a site.
pub fn telegraf(site: &Site, broker: &BrokerUrl) -> String {
    TELEGRAF
        .replace(Site::DEFAULT, &escape(site.name()))
        .replace(BROKER, &format!("{}:{}", broker.host, broker.port))
}
