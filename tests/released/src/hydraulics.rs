//! The released items of `isobar_hydraulics`.

use isobar_hydraulics::{
    Conditions, Demand, Draw, Duty, Error, LEAK_REFERENCE, Link, Metres, Network, Node, Pattern,
    Plan, Simulation, Solution, Speed, Storage, Tank, WhatIf,
};
use std::fmt::{Debug, Display};
use std::ops::{Add, Sub};
use std::sync::Arc;
use std::time::Duration;

const _: fn() = || {
    variants!(Error { Input { 0: String }, Engine { 0: String }, Io { 0: std::io::Error } });
    implements!(Error: Send, Sync, Debug, std::error::Error, Display);
    builds!(Demand { factor: f64, draws: Vec<Draw> });
    implements!(Demand: Send, Sync, Debug, Clone, PartialEq, Default);
    builds!(Draw {
        fixed_lps: f64,
        leak_lps: f64
    });
    implements!(Draw: Send, Sync, Debug, Clone, Copy, Default, PartialEq);
    builds!(Duty {
        speed: Speed,
        flow_lps: f64,
        power_kw: f64
    });
    implements!(Duty: Send, Sync, Debug, Clone, Copy, Default, PartialEq);
    let _: Metres = LEAK_REFERENCE;
    builds!(Plan { pumps: Vec<usize>, nodes: Vec<usize>, draws: Vec<usize> });
    implements!(Plan: Send, Sync, Debug, Clone, Default);
    builds! {
        Solution { converged: bool, pressures: Vec<Metres>, pumps: Vec<Duty>, tanks: Vec<Storage> }
    }
    implements!(Solution: Send, Sync, Debug, Clone, Default, PartialEq);
    builds!(Storage {
        level: Metres,
        inflow_lps: f64
    });
    implements!(Storage: Send, Sync, Debug, Clone, Copy, Default, PartialEq);
    builds! {
        Link { id: String, is_pump: bool, ends: (usize, usize), automations: usize,
            tariff: Option<Pattern> }
    }
    implements!(Link: Send, Sync, Debug, Clone);
    reads! {
        Network { name: String, nodes: Vec<Node>, links: Vec<Link>, tanks: Vec<Tank>,
            start_clock_s: u64 }
    }
    implements!(Network: Send, Sync, Debug, Clone);
    calls!(Network::parse, (&str, &str) -> Result<Network, Error>);
    calls!(Network::demand_lps, (&Network, u64) -> f64);
    calls!(Network::node, (&Network, &str) -> Option<usize>);
    calls!(Network::pump, (&Network, &str) -> Option<usize>);
    calls!(Network::pumps, (&Network) -> _);
    builds! {
        Node { id: String, is_junction: bool, has_demand: bool, elevation: Metres,
            position: Option<(f64, f64)> }
    }
    implements!(Node: Send, Sync, Debug, Clone);
    implements!(Pattern: Send, Sync, Debug, Clone);
    calls!(Pattern::at, (&Pattern, u64) -> f64);
    calls!(Pattern::mean, (&Pattern) -> f64);
    builds!(Tank {
        node: usize,
        min_level: Metres,
        max_level: Metres,
        area_m2: f64
    });
    implements!(Tank: Send, Sync, Debug, Clone);
    implements!(Simulation: Send);
    calls!(Simulation::new, (&Arc<Network>, &Plan, u64, bool) -> Result<Simulation, Error>);
    calls!(Simulation::time_s, (&Simulation) -> u64);
    calls!(Simulation::jump_to, (&mut Simulation, u64) -> Result<(), Error>);
    calls!(Simulation::set_demand, (&mut Simulation, &Demand) -> Result<(), Error>);
    calls!(Simulation::set_speeds, (&mut Simulation, &[Speed]) -> Result<(), Error>);
    calls!(Simulation::set_level, (&mut Simulation, usize, Metres) -> Result<(), Error>);
    calls!(Simulation::solve, (&mut Simulation) -> Result<Solution, Error>);
    calls!(Simulation::advance, (&mut Simulation) -> Result<(), Error>);
    calls!(Simulation::pressures, (&Simulation) -> Result<Vec<Metres>, Error>);
    calls!(Simulation::conditions, (&Simulation) -> Result<Conditions, Error>);
    calls!(Simulation::engine_time, (&Simulation) -> Duration);
    builds!(Metres { 0: f64 });
    implements! {
        Metres: Send, Sync, Debug, Clone, Copy, Default, PartialEq, PartialOrd, Add, Sub, Display
    }
    builds!(Speed { 0: f64 });
    implements!(Speed: Send, Sync, Debug, Clone, Copy, Default, PartialEq, PartialOrd, Display);
    let _: Speed = Speed::OFF;
    calls!(Speed::is_running, (Speed) -> bool);
    reads!(Conditions {
        time_s: u64,
        demand: Demand
    });
    implements!(Conditions: Send, Sync, Debug, Clone, Default, PartialEq);
    implements!(WhatIf: Send);
    calls!(WhatIf::new, (&Arc<Network>, &Plan) -> Result<WhatIf, Error>);
    calls!(WhatIf::load, (&mut WhatIf, &Conditions) -> Result<(), Error>);
    calls!(WhatIf::solve, (&mut WhatIf, &[Speed]) -> Option<Solution>);
    calls!(WhatIf::engine_time, (&WhatIf) -> Duration);
};
