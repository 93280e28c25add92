//! The released items of `isobar_plant::process`.

use isobar_plant::game::Match;
use isobar_plant::process::{Choice, FeedbackMode, State};
use isobar_plant::water::Zone;
use isobar_wire::Cost;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt::{Debug, Display};
use std::str::FromStr;

const _: fn() = || {
    variants!(FeedbackMode { Full, CostOnly });
    implements! {
        FeedbackMode: Send, Sync, Debug, Clone, Copy, Default, PartialEq, Eq, Serialize,
            DeserializeOwned, Display, FromStr
    }
    calls!(FeedbackMode::censor, (FeedbackMode, &mut Cost) -> ());
    variants!(Choice { Act { 0: u16 }, Silent { rounds: u32, broker_lost: bool } });
    implements!(Choice: Send, Sync, Debug, Clone, Copy, PartialEq, Eq);
    variants!(State { Water { 0: &Zone }, Game { 0: &Match }, Opaque });
    implements!(State<'static>: Clone, Copy);
    names!(isobar_plant::process::Process);
};
