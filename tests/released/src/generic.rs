//! The released traits, implemented from outside, and the released functions that are generic.

use std::path::Path;

use anyhow::Result;
use isobar_agent::Controller;
use isobar_agent::daemon::Daemon;
use isobar_agent::host::settings::Settings;
use isobar_agent::host::text;
use isobar_hydraulics::{Conditions, Metres};
use isobar_plant::guard::Command;
use isobar_plant::process::{Choice, Process, State};
use isobar_plant::record::{Heading, Outcome};
use isobar_plant::scenario::{check, values};
use isobar_plant::study::{learners, play};
use isobar_plant::table::Table;
use isobar_plant::water::{Equipment, Reading};
use isobar_wire::{Cost, DecodeError, Message, Round};

use crate::pins::any;

struct Theirs;

impl Process for Theirs {
    fn players(&self) -> Vec<String> {
        any()
    }

    fn measure(&mut self, _: Round) -> Result<()> {
        any()
    }

    fn price(&mut self, _: &mut [Cost]) {}

    fn apply(&mut self, _: &[Choice]) -> Result<()> {
        any()
    }

    fn state(&self) -> State<'_> {
        State::Opaque
    }
}

impl Equipment for Theirs {
    fn read(&mut self, _: Round) -> Result<Reading> {
        any()
    }

    fn write(&mut self, _: &[Command]) -> Result<()> {
        any()
    }

    fn pressure_map(&self) -> Option<Vec<Metres>> {
        None
    }
}

const _: fn() = || {
    calls!(Process::set_point, (&mut Theirs, &str, Option<Metres>) -> Result<()>);
    calls!(Equipment::engine_time, (&Theirs) -> std::time::Duration);
    calls!(Equipment::foresee, (&mut Theirs, Round) -> Result<Option<Conditions>>);
    calls!(Message::encode, (&Cost) -> Vec<u8>);
    calls!(Message::decode, (&[u8]) -> Result<Cost, DecodeError>);
    calls!(Settings::get, (&Settings, &str) -> Result<Option<u64>>);
    calls!(text::parse_toml, (&str, &str) -> Result<toml::Table>);
    calls!(check::distinct, (&str, std::vec::IntoIter<&str>) -> Result<()>);
    calls!(values::some_of, (std::vec::IntoIter<&str>) -> String);
    calls!(values::id, (toml::Value) -> Result<String, toml::de::Error>);
    calls!(Table::row, (&mut Table, Vec<String>) -> ());
    awaits!(Daemon::run, (Daemon, std::future::Pending<()>) -> Result<()>);

    let agents = learners(&Theirs, Controller::Tracking, 0);
    let _: Result<Outcome> = play(Theirs, any::<Heading>(), 1, any::<Option<&Path>>(), agents);
};
