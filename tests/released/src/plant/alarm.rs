//! The released items of `isobar_plant::alarm`.

use isobar_plant::alarm::{Alarm, Kind};
use serde::Serialize;
use std::fmt::{Debug, Display};

const _: fn() = || {
    variants! {
        Kind { LowPressure, HighPressure, OffSetpoint, TankEmpty, Sensor, PumpFault, NoFlow,
            NotFollowing, AgentOffline, SecondAgent, AgentFlooding, SecondPlant, BrokerLost, Model,
            Record }
    }
    implements!(Kind: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize);
    let _: [(Kind, &str); 15] = Kind::ALL;
    calls!(Kind::name, (Kind) -> &'static str);
    builds!(Alarm {
        kind: Kind,
        subject: String,
        message: String
    });
    implements!(Alarm: Send, Sync, Debug, Clone, PartialEq, Eq, Serialize, Display);
    calls!(Alarm::on, (Kind, &str, &str, String) -> Alarm);
    calls!(Alarm::plant, (Kind, String) -> Alarm);
    calls!(Alarm::missing, (&[Alarm], &[Alarm]) -> _);
};
