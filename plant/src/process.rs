//! The one trait behind which a matrix game, the simulator and the bridge look alike.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use isobar_control::decision::Decision;
use isobar_control::model::Deadline;
use isobar_control::zone::Zone;
use isobar_hydraulics::Metres;
use isobar_wire::{Cost, Round};

pub use isobar_control::feedback::{Choice, FeedbackMode};

use crate::game::Match;

/// Real equipment cannot wait, so its what-ifs must begin within this share of a round.
const WHAT_IF_SHARE: f64 = 0.8;
/// They get this share however slow the readings were, or a dead device could stop all control.
const LEAST_SHARE: f64 = 0.1;

/// A process as records and monitors see it.
#[derive(Clone, Copy)]
pub enum State<'a> {
    /// A water network, simulated or real.
    Water(&'a Zone),
    /// A matrix game.
    Game(&'a Match),
    /// Something with nothing to show.
    Opaque,
}

/// Something that agents control. Each round calls `measure`, `price` and `apply`, in that order.
pub trait Process: Send {
    /// The ids of the agents.
    fn players(&self) -> Vec<String>;

    /// Finds out what happens in this round under the actions in force.
    fn measure(&mut self, round: Round) -> Result<()>;

    /// Fills in each player's message, but for its run and round.
    fn price(&mut self, costs: &mut [Cost]);

    /// After `price`, if any agent has asked: each player's advice for the next round. Empty if
    /// there is none.
    fn advise(&mut self, _costs: &[Cost]) -> &[u16] {
        &[]
    }

    /// Guards the choices, and puts them in force for the next round.
    fn apply(&mut self, choices: &[Choice]) -> Result<()>;

    /// The round as last measured and applied.
    fn state(&self) -> State<'_>;

    /// Overrides a node's set point, or with `None` goes back to its schedule.
    fn set_point(&mut self, node: &str, _value: Option<Metres>) -> Result<()> {
        bail!("there is no node {node:?}")
    }

    /// Takes a message from the site's `prices` topic. `None` is one that was too long to read.
    fn take_prices(&mut self, _message: Option<&[u8]>) -> Result<()> {
        bail!("there is no tariff")
    }
}

impl Process for Zone {
    fn players(&self) -> Vec<String> {
        self.spec().file.pump_ids().map(str::to_owned).collect()
    }

    fn measure(&mut self, round: Round) -> Result<()> {
        // A simulation waits for its what-ifs, so that a seed always gives the same rounds.
        if self.water().is_some() {
            return Zone::measure_round(self, round);
        }
        let length = Duration::from_secs(self.spec().file.round_s);
        let at = |moment| Deadline::new(move || Instant::now() >= moment);
        let deadline = Instant::now() + length.mul_f64(WHAT_IF_SHARE);
        self.stop_what_ifs_when(at(deadline));
        Zone::measure_round(self, round)?;
        let soonest = Instant::now() + length.mul_f64(LEAST_SHARE);
        self.stop_what_ifs_when(at(deadline.max(soonest)));
        Ok(())
    }

    fn price(&mut self, costs: &mut [Cost]) {
        Zone::price_round(self, costs);
    }

    fn apply(&mut self, choices: &[Choice]) -> Result<()> {
        Zone::apply_choices(self, choices)
    }

    fn state(&self) -> State<'_> {
        State::Water(self)
    }

    fn set_point(&mut self, node: &str, value: Option<Metres>) -> Result<()> {
        Zone::override_set_point(self, node, value)
    }

    fn take_prices(&mut self, message: Option<&[u8]>) -> Result<()> {
        let quotes = message
            .context("it is too long")
            .and_then(|message| Ok(serde_json::from_slice(message)?));
        Zone::take_prices(self, quotes)
    }
}

impl Process for Match {
    fn players(&self) -> Vec<String> {
        let players = self.game().players().iter();
        players.map(|player| player.name.clone()).collect()
    }

    fn measure(&mut self, round: Round) -> Result<()> {
        self.play_round(round);
        Ok(())
    }

    fn price(&mut self, costs: &mut [Cost]) {
        Match::write_costs(self, costs);
    }

    fn advise(&mut self, costs: &[Cost]) -> &[u16] {
        Match::advise(self, costs)
    }

    fn apply(&mut self, choices: &[Choice]) -> Result<()> {
        self.choose(choices);
        Ok(())
    }

    fn state(&self) -> State<'_> {
        State::Game(self)
    }
}

impl<'a> State<'a> {
    /// A zone's decisions in this round and later ones.
    pub(crate) fn decisions_from(self, round: u64) -> Vec<&'a Decision> {
        match self {
            Self::Water(zone) => zone.decisions_from(round).collect(),
            Self::Game(_) | Self::Opaque => Vec::new(),
        }
    }
}
