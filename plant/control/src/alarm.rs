//! Alarms. Each part lists what is wrong now, so an alarm clears as soon as its cause does.

use serde::Serialize;

/// What can be wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// A node or tank is under its hard minimum.
    LowPressure,
    /// A node is over its hard maximum.
    HighPressure,
    /// A node has been far from its target for a long time.
    OffSetpoint,
    /// A tank is at its lowest level.
    TankEmpty,
    /// A reading is missing, stale, frozen or out of range.
    Sensor,
    /// A pump reports a fault, or cannot be reached or commanded.
    PumpFault,
    /// A pump turns and delivers too little.
    NoFlow,
    /// A pump's speed is not what it was told.
    NotFollowing,
    /// An agent is disconnected or silent.
    AgentOffline,
    /// Two agents answer for one pump.
    SecondAgent,
    /// An agent sends far more than its answers.
    AgentFlooding,
    /// Another plant claims the site.
    SecondPlant,
    /// The plant has no broker.
    BrokerLost,
    /// The model is too far from the measurements, or has no solution.
    Model,
    /// The run record cannot be written.
    Record,
}

impl Kind {
    /// Every kind, with the name that topics, metrics and records use.
    pub const ALL: [(Self, &str); 15] = [
        (Self::LowPressure, "low_pressure"),
        (Self::HighPressure, "high_pressure"),
        (Self::OffSetpoint, "off_setpoint"),
        (Self::TankEmpty, "tank_empty"),
        (Self::Sensor, "sensor"),
        (Self::PumpFault, "pump_fault"),
        (Self::NoFlow, "no_flow"),
        (Self::NotFollowing, "not_following"),
        (Self::AgentOffline, "agent_offline"),
        (Self::SecondAgent, "second_agent"),
        (Self::AgentFlooding, "agent_flooding"),
        (Self::SecondPlant, "second_plant"),
        (Self::BrokerLost, "broker_lost"),
        (Self::Model, "model"),
        (Self::Record, "record"),
    ];

    /// Its name in [`Self::ALL`].
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

/// One thing that is wrong.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Alarm {
    /// What is wrong.
    pub kind: Kind,
    /// With what: `pump west`, `node Hill`, `plant`.
    pub subject: String,
    /// The rest of the sentence.
    pub message: String,
}

impl Alarm {
    /// An alarm on the `class` of thing (`pump`, `node`, ...) with this id.
    pub fn on(kind: Kind, class: &str, id: &str, message: impl Into<String>) -> Self {
        Self {
            kind,
            subject: format!("{class} {id}"),
            message: message.into(),
        }
    }

    /// An alarm on the plant as a whole.
    pub fn plant(kind: Kind, message: impl Into<String>) -> Self {
        Self {
            kind,
            subject: "plant".to_owned(),
            message: message.into(),
        }
    }

    /// The alarms in `these` that are not in `those`, whatever their messages.
    pub fn missing<'a>(these: &'a [Self], those: &[Self]) -> impl Iterator<Item = &'a Self> {
        let known: std::collections::BTreeSet<_> = those
            .iter()
            .map(|alarm| (alarm.kind, &alarm.subject))
            .collect();
        these
            .iter()
            .filter(move |alarm| !known.contains(&(alarm.kind, &alarm.subject)))
    }
}

impl std::fmt::Display for Alarm {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", self.subject, self.message)
    }
}
