//! What goes into a guard, and what comes out.

use isobar_hydraulics::Speed;

/// What is asked of the guard.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Request {
    /// An agent's action.
    Act(usize),
    /// Keep the speed.
    Hold(Reason),
    /// Ramp to the fallback.
    Fallback(Reason),
}

/// Why a pump got its command.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Reason {
    /// Its agent asked for it.
    #[default]
    Agent,
    /// Its agent did not answer, so it holds.
    Held,
    /// What its agent asked for breaks a limit, so it holds.
    Refused,
    /// Another pump starts or stops in this round, so it holds.
    Queued,
    /// Fallback: its agent has been silent too long.
    FallbackAgent,
    /// Fallback: the plant has no broker.
    FallbackBroker,
    /// Fallback: a sensor has failed.
    FallbackSensor,
    /// Override: the hard minimum pressure.
    LowPressure,
    /// Override: the hard maximum pressure.
    HighPressure,
    /// Override: it turns with no flow.
    NoFlow,
    /// Left alone: hand mode.
    Hand,
    /// Left alone: a fault.
    Fault,
    /// Left alone: it cannot be read.
    Unreachable,
}

impl Reason {
    /// The name in records and topics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Agent => "agent",
            Self::Held => "held",
            Self::Refused => "refused",
            Self::Queued => "queued",
            Self::FallbackAgent => "fallback_agent",
            Self::FallbackBroker => "fallback_broker",
            Self::FallbackSensor => "fallback_sensor",
            Self::LowPressure => "low_pressure",
            Self::HighPressure => "high_pressure",
            Self::NoFlow => "no_flow",
            Self::Hand => "hand",
            Self::Fault => "fault",
            Self::Unreachable => "unreachable",
        }
    }

    /// Why a pump starts or stops, in words for an operator.
    pub(crate) fn cause(self) -> &'static str {
        match self {
            Self::Agent | Self::Held | Self::Refused | Self::Queued => "its agent is trying that",
            Self::FallbackAgent => "its agent is silent, so the plant steers it",
            Self::FallbackBroker => "the broker is lost, so the plant steers it",
            Self::FallbackSensor => "a sensor has failed, so the plant steers it",
            Self::LowPressure => "the guard keeps a hard minimum",
            Self::HighPressure => "the guard keeps a hard maximum",
            Self::NoFlow => "it has too little flow",
            Self::Hand => "it is in hand mode",
            Self::Fault => "it has tripped or is out of service",
            Self::Unreachable => "its drive cannot be read",
        }
    }

    /// Whether the guard chose the speed itself, or turned the agent down.
    pub fn is_override(self) -> bool {
        !matches!(
            self,
            Self::Agent | Self::Held | Self::Queued | Self::Hand | Self::Fault | Self::Unreachable
        )
    }
}

/// What a pump is to do.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Command {
    /// `None` means that nothing is written to it.
    pub speed: Option<Speed>,
    /// Why.
    pub reason: Reason,
}
