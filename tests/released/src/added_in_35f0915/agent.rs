//! The items that `isobar_agent` gained.

use isobar_agent::host::settings::Settings;
use isobar_agent::host::text::TomlFile;
use isobar_agent::{Agent, Controller, Rule};
use isobar_wire::{Action, Cost};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::time::Duration;
use toml::Spanned;
use toml::de::DeValue;

const _: fn() = || {
    has_variants!(Rule {
        Tracking,
        Robust,
        Pcrm,
        PcrmPrinted,
        Mediated,
        Optimistic
    });
    implements! {
        Rule: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, Serialize, DeserializeOwned,
        From<Controller>, Display, FromStr
    }
    let _: &[Rule] = Rule::ALL;
    calls!(Rule::name, (Rule) -> &'static str);
    let _ = |alias: isobar_agent::learner::Rule| -> Rule { alias };
    calls!(Agent::with_rule, (&str, Option<Rule>, u64) -> Agent);
    calls!(Agent::wants_advice, (&Agent) -> bool);
    calls!(Agent::handle_advised, (&mut Agent, &Cost, Option<u16>) -> Option<&Action>);
    calls!(Settings::connect_timeout, (&Settings) -> anyhow::Result<Option<Duration>>);
    implements!(TomlFile<'static>: Send, Sync, Debug, Clone, Copy);
    calls!(TomlFile::new, (&str, &str) -> TomlFile<'_>);
    calls!(TomlFile::tree, (TomlFile<'_>) -> anyhow::Result<Spanned<DeValue<'_>>>);
    calls! {
        TomlFile::convert, (TomlFile<'_>, &str, Spanned<DeValue<'_>>) -> anyhow::Result<toml::Table>
    }
};
