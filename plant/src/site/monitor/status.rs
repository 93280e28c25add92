//! A site's state, put together again from its monitoring topics.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use anyhow::{Result, bail};
use isobar_wire::{Connection, Event, Link, Role, Session, Site};
use serde::Serialize;
use tokio::time::{Instant, timeout_at};

use super::{CLASSES, Fields, Snapshot, is_stale};
use crate::table::{Table, figure};

/// How long to wait for a first message.
const WAIT: Duration = Duration::from_secs(3);
/// Retained messages come in one burst. It is over after this long with no new topic.
const QUIET: Duration = Duration::from_millis(300);

/// A sign of life is awaited for no more than this beyond the first wait.
const LONGEST_READING_S: f64 = 30.0;

/// What `plant status` shows.
#[derive(Debug, Serialize)]
pub struct SiteStatus {
    site: String,
    /// `online`, `stale`, `starting`, `lost` or `stopped`.
    state: String,
    /// Whether the plant is online with no alarm.
    pub ok: bool,
    age_s: Option<f64>,
    #[serde(flatten)]
    now: Snapshot,
}

impl SiteStatus {
    /// Reads the retained topics.
    pub async fn fetch(
        connection: &Connection,
        site: &Site,
        connect_timeout: Option<Duration>,
    ) -> Result<Self> {
        let role = Role::Monitor("status".to_owned());
        let identity = connection
            .username
            .clone()
            .unwrap_or_else(|| role.identity(site));
        let mut link = Link::connect(
            connection,
            Session {
                identity,
                subscriptions: role.reads(site),
                will: None,
            },
            connect_timeout,
        )
        .await?;
        let (mut messages, has_spoken) = listen(&mut link, site).await;
        link.close().await;
        let Some(status) = messages.remove("status") else {
            bail!(
                "no plant has published for site {:?} on {}; check --site",
                site.name(),
                connection.broker
            );
        };
        // Earlier runs leave retained topics for pumps that may be gone.
        messages.retain(|_, fields| fields.get("run") == status.get("run"));
        let class = |class: &'static str| {
            let members = messages.iter().filter(|(topic, _)| {
                topic
                    .split_once('/')
                    .is_some_and(|(first, _)| first == class)
            });
            (class, members.map(|(_, fields)| fields.clone()).collect())
        };
        let items = CLASSES.map(class).into();
        let [plant, alarms] =
            ["plant", "alarms"].map(|topic| messages.remove(topic).unwrap_or_default());
        let age_s = plant
            .get("timestamp_ms")
            .map(|then| ((isobar_host::clock::unix_us() / 1000) as f64 - then).max(0.0) / 1000.0);
        let state = match (status.text("state"), age_s) {
            ("online", _) if repeats_itself(&status) && !has_spoken => "stale",
            ("online", None) => "starting",
            ("online", Some(age_s)) if is_stale(age_s, plant.get("period_s").unwrap_or(0.0)) => {
                "stale"
            }
            (state, _) => state,
        };
        let ok = state == "online" && alarms.get("count") == Some(0.0);
        Ok(Self {
            site: site.to_string(),
            state: state.to_owned(),
            ok,
            age_s,
            now: Snapshot {
                plant,
                alarms,
                items,
            },
        })
    }
}

/// A plant of the first release announces itself only when it connects.
fn repeats_itself(status: &Fields) -> bool {
    status.get("connection").is_some()
}

/// The latest message on each topic, and whether any came live. A retained one may be a dead
/// plant's.
async fn listen(link: &mut Link, site: &Site) -> (BTreeMap<String, Fields>, bool) {
    let (mut messages, mut has_spoken) = (BTreeMap::<String, Fields>::new(), false);
    let (began, mut last_new) = (Instant::now(), Instant::now());
    loop {
        let awaits_life = !has_spoken
            && messages
                .get("status")
                .is_some_and(|status| status.text("state") == "online" && repeats_itself(status));
        let until = match messages
            .get("plant")
            .map(|plant| plant.get("period_s").unwrap_or(0.0))
        {
            // A plant says nothing while it reads its equipment, which may take half of a round.
            Some(period_s) if awaits_life => {
                began
                    + WAIT
                    + Duration::from_secs_f64((period_s / 2.0).clamp(0.0, LONGEST_READING_S))
            }
            Some(_) => (last_new + QUIET).min(began + 2 * WAIT),
            None => began + WAIT,
        };
        match timeout_at(until, link.next()).await {
            Ok(Event::Message(message)) => {
                has_spoken |= !message.retained();
                if let Some(rest) = message.topic().strip_prefix(&site.topic("monitor/"))
                    && let Ok(fields) = serde_json::from_slice(message.payload())
                    && messages.insert(rest.to_owned(), fields).is_none()
                {
                    last_new = Instant::now();
                }
            }
            Ok(_) => {}
            Err(_) => return (messages, has_spoken),
        }
    }
}

/// For each class, its columns: a title, a field, and its decimals if it is a number.
type Columns = &'static [(&'static str, &'static str, Option<usize>)];
const TABLES: [Columns; 4] = [
    &[
        ("node", "id", None),
        ("pressure m", "pressure_m", Some(2)),
        ("set point m", "setpoint_m", Some(2)),
        ("error m", "error_m", Some(2)),
    ],
    &[
        ("pump", "id", None),
        ("speed %", "speed_pct", Some(0)),
        ("L/s", "flow_lps", Some(1)),
        ("kW", "power_kw", Some(1)),
        ("kWh", "energy_kwh", Some(1)),
        ("overrides", "overrides", Some(0)),
        ("reason", "reason", None),
    ],
    &[
        ("tank", "id", None),
        ("level m", "level_m", Some(2)),
        ("inflow L/s", "inflow_lps", Some(1)),
    ],
    &[
        ("agent", "id", None),
        ("online", "online", Some(0)),
        ("missed", "missed_deadlines", Some(0)),
        ("regret", "regret", Some(3)),
        ("strategy", "strategy", None),
    ],
];

impl fmt::Display for SiteStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (plant, clean) = (&self.now.plant, |text: &str| {
            text.replace(char::is_control, " ")
        });
        write!(f, "{}: {}", self.site, clean(&self.state))?;
        if let Some(age_s) = self.age_s {
            write!(
                f,
                " ({}), round {}, {age_s:.0} s ago",
                clean(plant.text("mode")),
                figure(plant.get("round"), 0)
            )?;
        }
        plant
            .get("gap")
            .map_or(Ok(()), |gap| write!(f, ", gap {gap:.5}"))?;
        writeln!(f)?;
        for (class, columns) in CLASSES
            .into_iter()
            .zip(TABLES)
            .filter(|(class, _)| !self.now.class(class).is_empty())
        {
            let mut table = Table::new(&columns.iter().map(|column| column.0).collect::<Vec<_>>());
            for item in self.now.class(class) {
                table.row(columns.iter().map(|&(_, field, decimals)| {
                    decimals.map_or_else(
                        || item.text(field).to_owned(),
                        |n| figure(item.get(field), n),
                    )
                }));
            }
            write!(f, "\n{table}")?;
        }
        writeln!(f)?;
        let is_online = self.state == "online";
        if !is_online {
            writeln!(
                f,
                "ALARM plant: it is {}, so nothing here is current",
                clean(&self.state)
            )?;
        }
        match self.now.alarms.text("text") {
            "" if is_online => writeln!(f, "no alarms"),
            text => text
                .lines()
                .try_for_each(|line| writeln!(f, "ALARM {}", clean(line))),
        }
    }
}
