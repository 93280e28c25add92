//! The items that `isobar_plant` gained.

use crate::pins::any;
use isobar_equilibrium::Objective;
use isobar_hydraulics::{Metres, Solution, Speed};
use isobar_plant::bridge::{Field, Mirror, Wiring};
use isobar_plant::game::Match;
use isobar_plant::guard::Limits;
use isobar_plant::local::Broker;
use isobar_plant::process::{Choice, Process};
use isobar_plant::round::PlantState;
use isobar_plant::scenario::Scenario;
use isobar_plant::scenario::series::Series;
use isobar_plant::water::{Equipment, Pricing, Reading, Simulator, Zone, ZoneOptions};
use isobar_wire::{Connection, Cost, Role, Round, Site};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

const _: fn() = || {
    calls!(Match::with_objective, (Match, Objective) -> Match);
    calls!(Match::with_advice, (Match, &[f64]) -> anyhow::Result<Match>);
    calls!(Match::advise, (&mut Match, &[Cost]) -> &[u16]);
    calls!(Match::play_round, (&mut Match, Round) -> ());
    calls!(Match::write_costs, (&mut Match, &mut [Cost]) -> ());
    calls!(Match::choose, (&mut Match, &[Choice]) -> ());
    calls! {
        Broker::start_with_prices,
        (SocketAddr, &Site, &[(Role, String)], Option<&str>) -> anyhow::Result<Broker>
    }
    calls!(Process::advise, (&mut Zone, &[Cost]) -> &[u16]);
    calls!(Process::take_prices, (&mut Zone, Option<&[u8]>) -> anyhow::Result<()>);
    variants!(PlantState {
        Online,
        Lost,
        Stopped
    });
    implements! {
        PlantState: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, Serialize, DeserializeOwned
    }
    let _ = |alias: isobar_plant::round::Tenure| -> PlantState { alias };
    calls!(Mirror::complete, (&mut Mirror, &mut Reading, Option<f64>) -> ());
    calls!(Wiring::nodes, (&Wiring) -> &[usize]);
    calls!(Wiring::pumps, (&Wiring) -> &[_]);
    calls!(Wiring::tanks, (&Wiring) -> &[(usize, usize)]);
    calls!(Wiring::links, (&Wiring) -> &[_]);
    calls!(Wiring::demand, (&Wiring) -> Option<usize>);
    calls!(Wiring::line, (&Wiring, usize) -> _);
    calls!(Wiring::stamping, (&Wiring, usize) -> Option<&_>);
    calls!(Wiring::swaps_bytes, (&Wiring, usize) -> bool);
    calls!(Field::probe, (&Scenario, &Arc<Wiring>, Option<&Connection>) -> anyhow::Result<Field>);
    calls!(Limits::is_variable, (&Limits) -> bool);
    calls!(Scenario::has_field_points, (&Scenario) -> bool);
    calls!(Scenario::readings, (&Scenario) -> Vec<String>);
    calls!(Series::reading, (&Series) -> String);
    calls!(Pricing::zone, (&Pricing<'_>, &Solution) -> f64);
    calls!(Pricing::surplus_m, (&Pricing<'_>, &Solution) -> f64);
    calls!(Equipment::reset, (&mut Simulator, usize) -> ());
    calls!(Equipment::details, (&Simulator) -> _);
    calls!(Equipment::steps, (&Simulator) -> Option<&[_]>);
    calls!(Equipment::water, (&Simulator) -> Option<&_>);
    calls!(Equipment::fittings, (&Simulator) -> _);
    calls!(Zone::findings, (&Zone) -> Option<_>);
    calls!(Zone::tariff, (&Zone) -> &Arc<_>);
    calls!(Zone::price_now, (&Zone) -> Option<f64>);
    calls!(Zone::price_at, (&Zone, u64) -> Option<f64>);
    calls!(Zone::bill, (&Zone) -> &_);
    calls!(Zone::used, (&Zone, usize) -> _);
    calls!(Zone::water, (&Zone) -> Option<&_>);
    let _: anyhow::Result<()> =
        any::<&mut Zone>().take_prices(serde_json::from_str("").map_err(anyhow::Error::from));
    calls!(Zone::history, (&Zone) -> BTreeMap<String, _>);
    any::<&mut Zone>().resume(&any::<&Zone>().history(), any::<f64>());
    let _: anyhow::Result<Zone> = Zone::bridged(
        &any::<Arc<Scenario>>().into(),
        any::<Box<dyn Equipment>>(),
        any::<ZoneOptions>(),
    );
    let _: anyhow::Result<Zone> = Zone::on_simulator(
        &any::<Arc<Scenario>>().into(),
        any::<u64>(),
        any::<Option<Vec<Speed>>>(),
        any::<ZoneOptions>(),
    );
    let _: anyhow::Result<Zone> = Zone::on_script(&any::<Arc<Scenario>>().into(), &Arc::default());
    calls!(Zone::for_baseline, (Zone) -> Zone);
    // No public path names its planner's trait, so nothing outside can call it.
    let _ = Zone::with_planner;
    calls!(Zone::is_planned, (&Zone) -> bool);
    calls!(Zone::plan, (&Zone) -> Option<&Arc<_>>);
    calls!(Zone::demand_forecast, (&Zone) -> Option<f64>);
    calls!(Zone::price_round, (&mut Zone, &mut [Cost]) -> ());
    calls!(Zone::truth, (&Zone) -> &Reading);
    calls!(Zone::is_ideal, (&Zone) -> bool);
    calls!(Zone::estimator, (&Zone) -> &_);
    calls!(Zone::highest_level_m, (&Zone, usize) -> Option<f64>);
    calls!(Zone::stop_what_ifs_at, (&mut Zone, Instant) -> ());
    calls!(Zone::override_set_point, (&mut Zone, &str, Option<Metres>) -> anyhow::Result<()>);
    if let Some(memory) = any::<&Zone>().estimator().memory() {
        let _: anyhow::Result<()> = any::<&mut Zone>().recall(&memory);
    }
    calls!(Zone::measure_round, (&mut Zone, Round) -> anyhow::Result<()>);
    calls!(Zone::apply_choices, (&mut Zone, &[Choice]) -> anyhow::Result<()>);
};
