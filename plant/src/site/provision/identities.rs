//! The clients of a site's broker, and what each may do.

use anyhow::Result;
use isobar_field::scada_identity;
use isobar_scenario::ZoneSpec;
use isobar_scenario::wiring::FieldWiring;
use isobar_wire::{Rights, Role, escape};

/// The folder, inside SCADA's, of the identity that `plant check --probe` uses.
pub const PROBE: &str = "probe";

/// The folder of a feed of prices, where the site has one.
pub const PRICES: &str = "prices";

/// Names in the output folder that no pump may take.
const RESERVED: [&str; 14] = [
    "acl.d",
    "broker",
    "ca-key.pem",
    "ca.pem",
    "compose.yaml",
    "grafana",
    "ledger.json",
    "monitor",
    "mosquitto.conf",
    "operator",
    "plant",
    "scada",
    "sites",
    "telegraf",
];

/// One client of the broker.
pub struct Identity {
    pub name: String,
    pub folder: String,
    pub purpose: &'static str,
    pub reads: Vec<String>,
    pub writes: Vec<String>,
    /// For an agent, its pump.
    pub pump: Option<String>,
}

impl Identity {
    fn new(rights: Rights, folder: &str, purpose: &'static str) -> Self {
        Self {
            name: rights.identity,
            folder: folder.to_owned(),
            purpose,
            reads: rights.reads,
            writes: rights.writes,
            pump: None,
        }
    }
}

pub fn identities(spec: &ZoneSpec) -> Result<Vec<Identity>> {
    let site = &spec.site;
    let has_feed = spec.tariff.takes_feed();
    let of = |role: Role, folder: &str, purpose| {
        let mut identity = Identity::new(Rights::of(&role, site, has_feed), folder, purpose);
        if let Role::Agent(pump) = role {
            identity.pump = Some(pump);
        }
        identity
    };
    let mut all = vec![
        of(
            Role::Plant,
            "plant",
            "The plant hears actions and set points, and publishes costs and monitoring.",
        ),
        of(
            Role::Operator,
            "operator",
            "The operator changes set points, and nothing else.",
        ),
        of(
            Role::Monitor("status".to_owned()),
            "monitor",
            "A monitor only reads. This one is for people.",
        ),
        of(
            Role::Monitor("grafana".to_owned()),
            "grafana",
            "Grafana's monitor.",
        ),
        of(
            Role::Monitor("telegraf".to_owned()),
            "telegraf",
            "Telegraf's monitor.",
        ),
    ];
    for pump in &spec.file.pumps {
        all.push(of(
            Role::Agent(pump.id.clone()),
            &agent_folder(&pump.id, has_feed),
            "An agent hears its own cost, and speaks for its own pump.",
        ));
    }
    if has_feed {
        let purpose = "A feed publishes market prices, and nothing else.";
        all.push(Identity::new(Rights::of_feed(site), PRICES, purpose));
    }
    let wiring = FieldWiring::of(spec)?;
    let (reads, writes) = (
        isobar_field::topics(&wiring, false),
        isobar_field::topics(&wiring, true),
    );
    if reads.len() + writes.len() > 0 {
        let purpose = "The bridge's second connection, for the site's SCADA topics.";
        all.push(Identity {
            name: scada_identity(site),
            folder: "scada".to_owned(),
            purpose,
            reads: reads.clone(),
            writes,
            pump: None,
        });
        all.push(Identity {
            name: format!("{PROBE}.{}", scada_identity(site)),
            folder: format!("scada/{PROBE}"),
            purpose: "A probe reads the SCADA topics while the bridge stays connected.",
            reads,
            writes: Vec::new(),
            pump: None,
        });
    }
    Ok(all)
}

/// The folder of a pump's agent.
fn agent_folder(pump: &str, has_feed: bool) -> String {
    let folder = escape(pump);
    if RESERVED.contains(&folder.to_lowercase().as_str())
        || (has_feed && folder.eq_ignore_ascii_case(PRICES))
    {
        format!("%{:02X}{}", folder.as_bytes()[0], &folder[1..])
    } else {
        folder
    }
}
