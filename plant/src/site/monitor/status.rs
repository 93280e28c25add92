//! A site's state, put together again from its monitoring topics.

use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result};
use isobar_wire::{Access, Connection, Site};
use serde::Serialize;

use super::survey::Survey;
use super::{CLASSES, Snapshot, is_stale};
use crate::table::{Table, figure};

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
        Self::read(&connection.into(), site, connect_timeout).await
    }

    /// The same, from any broker.
    pub(crate) async fn read(
        access: &Access,
        site: &Site,
        connect_timeout: Option<Duration>,
    ) -> Result<Self> {
        let (mut survey, mut access, mut status) = (Survey::default(), access.clone(), None);
        for _ in 0..access.endpoints.len().max(1) {
            survey.visit(&access, site, connect_timeout).await?;
            status = Self::of(&survey, site);
            if status
                .as_ref()
                .is_some_and(|status| status.state == "online")
            {
                break;
            }
            access.endpoints.rotate_left(1);
        }
        status.with_context(|| {
            let name = site.name();
            format!("no plant has published for site {name:?} on {access}; check --site")
        })
    }

    /// `None` if no plant has announced itself.
    fn of(survey: &Survey, site: &Site) -> Option<Self> {
        let mut messages = survey.messages.clone();
        let status = messages.remove("status")?;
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
        // A live announcement tells the time on the plant's own clock, which may not be ours.
        let is_live = survey.has_spoken
            && status.get("uptime_ms").is_some()
            && status.text("state") == "online";
        let now_ms = status.get("timestamp_ms").filter(|_| is_live);
        let now_ms = now_ms.unwrap_or_else(|| (isobar_host::clock::unix_us() / 1000) as f64);
        let age_s = plant
            .get("timestamp_ms")
            .map(|then_ms| (now_ms - then_ms).max(0.0) / 1000.0);
        let state = match (status.text("state"), age_s) {
            ("online", _) if survey.lacks_life() => "stale",
            ("online", None) => "starting",
            ("online", Some(age_s)) if is_stale(age_s, plant.get("period_s").unwrap_or(0.0)) => {
                "stale"
            }
            (state, _) => state,
        };
        let ok = state == "online" && alarms.get("count") == Some(0.0);
        Some(Self {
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
