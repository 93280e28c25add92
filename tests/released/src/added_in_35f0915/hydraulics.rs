//! The items that `isobar_hydraulics` gained.

use crate::pins::any;
use isobar_hydraulics::{
    Automation, Conditions, Duty, Error, LinkKind, Measured, Metres, Network, Plan, Prices,
    PumpModel, Simulation, Snapshot, Solution, Speed, Storage, Timed, Trigger, WhatIf,
    report_crashes,
};
use std::fmt::Debug;
use std::sync::Arc;

const _: fn() = || {
    reads! {
        Automation { link: usize, speed: Speed, triggers: Vec<Trigger>, is_only_triggered: bool,
        is_timer: bool, line: usize, text: String }
    }
    implements!(Automation: Send, Sync, Debug, Clone);
    has_variants! {
        Trigger { Below { 0: usize, 1: Metres }, Above { 0: usize, 1: Metres }, Shut { 0: usize },
        Open { 0: usize } }
    }
    implements!(Trigger: Send, Sync, Debug, Clone, Copy, PartialEq);
    implements!(Error: From<std::io::Error>);
    calls!(report_crashes, () -> ());
    has_variants!(LinkKind {
        PressureValve,
        FlowValve,
        Pump,
        CheckValve,
        Other
    });
    implements!(LinkKind: Send, Sync, Debug, Clone, Copy, PartialEq, Eq);
    has_variants!(Measured { Shut, Open, Setting { 0: f64 } });
    implements!(Measured: Send, Sync, Debug, Clone, Copy, PartialEq);
    calls!(Solution::power_kw, (&Solution) -> f64);
    calls!(Network::automations, (&Network) -> Result<Vec<Automation>, Error>);
    calls!(Network::link_kinds, (&Network) -> Result<Vec<LinkKind>, Error>);
    calls!(Network::notices, (&Network) -> &[String]);
    calls!(Network::reservoirs, (&Network) -> &[usize]);
    calls!(Network::is_pumped_source, (&Network, usize) -> bool);
    calls!(Network::is_spring_fed, (&Network, usize) -> bool);
    let _: Option<usize> = any::<&Network>().consumers().next();
    calls!(Network::pump_model, (&Network, usize) -> PumpModel);
    calls!(Network::demand_charge, (&Network) -> f64);
    calls!(Network::required_pressure, (&Network) -> Option<Metres>);
    calls!(Network::volume_m3, (&Network, usize, Metres) -> f64);
    calls!(Network::area_m2, (&Network, usize, Metres) -> f64);
    calls! {
        Network::with_schedule, (&Network, &[Timed], u64, u64, &Prices) -> Result<String, Error>
    }
    reads! {
        PumpModel { has_constant_power: bool, has_efficiency_curve: bool, has_speed_pattern: bool }
    }
    implements!(PumpModel: Send, Sync, Debug, Clone, Copy, Default);
    calls! {
        Simulation::beside_field, (&Arc<Network>, &Plan, u64, &[usize]) -> Result<Simulation, Error>
    }
    calls!(Simulation::set_out, (&mut Simulation, usize, bool) -> Result<(), Error>);
    calls!(Simulation::set_measured, (&mut Simulation, &[Option<Measured>]) -> Result<(), Error>);
    calls! {
        Simulation::advance_with,
        (&mut Simulation, &mut Snapshot, fn(&Snapshot, u64, u64)) -> Result<(), Error>
    }
    calls!(Simulation::solve_into, (&mut Simulation, &mut Snapshot) -> Result<(), Error>);
    calls!(Simulation::step_towards, (&mut Simulation, u64) -> Result<u64, Error>);
    calls!(Simulation::restore, (&mut Simulation, &Conditions) -> Result<(), Error>);
    calls!(Simulation::levels, (&Simulation) -> Result<Vec<Metres>, Error>);
    calls!(Simulation::hurried, (Simulation) -> Result<Simulation, Error>);
    calls!(Simulation::iterations, (&Simulation) -> u64);
    reads! {
        Snapshot { converged: bool, pumps: Vec<Duty>, tanks: Vec<Storage>, reservoirs_lps: Vec<f64>,
        pressures_m: Vec<f64>, delivered_lps: f64 }
    }
    implements!(Snapshot: Send, Sync, Debug, Clone, Default);
    calls!(Snapshot::power_kw, (&Snapshot) -> f64);
    reads!(Prices { by_minute: Vec<f64>, demand_charge: f64 });
    implements!(Prices: Send, Sync, Debug, Clone);
    calls!(Prices::new, (Vec<f64>, f64) -> Prices);
    reads!(Timed {
        time_s: u64,
        link: usize,
        speed: Speed
    });
    implements!(Timed: Send, Sync, Debug, Clone, Copy);
    calls!(Timed::new, (u64, usize, Speed) -> Timed);
    calls!(Conditions::levels, (&Conditions) -> &[Metres]);
    calls!(Conditions::levels_mut, (&mut Conditions) -> &mut [Metres]);
    calls!(Conditions::is_shut, (&Conditions, usize) -> bool);
    calls!(WhatIf::solve_within, (&mut WhatIf, &[Speed], u64) -> Option<Solution>);
    calls!(WhatIf::solve_into, (&mut WhatIf, &[Speed], &mut Snapshot) -> bool);
    calls!(WhatIf::load_afresh, (&mut WhatIf, &Conditions) -> Result<(), Error>);
    calls!(WhatIf::hurried, (WhatIf) -> Result<WhatIf, Error>);
    calls!(WhatIf::iterations, (&WhatIf) -> u64);
};
