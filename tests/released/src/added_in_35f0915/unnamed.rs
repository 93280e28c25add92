//! What a caller can read of the values whose types no public path names.
//!
//! Those types may be renamed, moved and added to.

use crate::pins::{any, some};
use isobar_hydraulics::{Duty, Measured, Metres, Network, Solution, Speed};
use isobar_plant::bridge::Wiring;
use isobar_plant::bridge::format::DeviceSpec;
use isobar_plant::record::Tally;
use isobar_plant::water::{Equipment, Reading, Zone};
use std::sync::Arc;
use std::time::Duration;

const _: fn() = || {
    has_fields! {
        any::<&Zone>().model => error: Option<Metres>, distrusted: bool, what_ifs: (u64, u64),
        full_speed_kw: Option<f64>
    }
    has_methods! {
        any::<&Zone>().estimator() => state() -> &Solution, nodes() -> &[_], speeds() -> &[Speed],
        has_only_news() -> bool, source() -> Option<_>, can_predict() -> bool,
        sees_demand() -> bool, can_compare_lineups() -> bool, memory() -> Option<_>,
        pressure_map() -> Option<Vec<Metres>>, engine_time() -> Duration
    }
    has_methods! {
        some(any::<&Zone>().estimator().memory()) => hours() -> f64, check() -> anyhow::Result<()>
    }
    has_fields! {
        some(any::<&Zone>().findings()) => model: Option<String>, accuracy: Vec<_>,
        power_error_pct: Option<f64>, hours: f64, present: _, isobar: _, saving: Option<_>,
        without_power_meter: Vec<usize>, timeline: Vec<_>
    }
    has_methods! {
        any::<&Zone>().tariff() => price(Option<usize>, u64) -> Option<f64>,
        mean_price(Option<usize>, u64, u64) -> Option<f64>, is_the_files() -> bool,
        demand_charge() -> f64, currency() -> &str, notices() -> &[String], takes_feed() -> bool,
        keeps_time(u64, i64, u64) -> bool, month(u64) -> (i16, i8), missing(u64) -> Option<String>
    }
    has_methods! {
        any::<&Zone>().bill() => pumps() -> _, latest(usize) -> _, total() -> _, peak_kw() -> f64,
        month_peak_kw() -> f64, demand_charge() -> f64, money() -> Option<f64>, starts() -> u64,
        most_starts_in_a_day() -> u64
    }
    has_fields!(any::<&Zone>().used(0) => kwh: f64, pumped_m3: f64, cost: Option<f64>);
    has_fields! {
        some(any::<&Zone>().water()) => network: Arc<Network>, seconds: u64, unsolved_s: u64,
        delivered_m3: f64, consumers: Vec<_>, latest_lowest_m: f64, tanks: Vec<_>,
        reservoirs_m3: Vec<f64>, fastest: Vec<f64>
    }
    has_methods! {
        some(any::<&Zone>().water()) => lowest() -> Option<_>, lowest_at(usize) -> Option<f64>,
        gained_m3(usize) -> f64, all_gained_m3() -> f64
    }
    has_fields! {
        any::<&Zone>().history()[""] => running: bool, switch_age_s: f64, start_ages_s: Vec<f64>,
        reset_ages_s: Vec<f64>, run_s: f64
    }
    has_methods!(any::<&Zone>().history()[""] => check() -> anyhow::Result<()>);
    has_fields! {
        some(any::<&Zone>().plan()) => start_s: u64, end_s: u64, changes: Vec<Vec<(u64, Speed)>>,
        levels: Vec<(u64, Vec<Metres>)>, bill: f64, breaches: Vec<_>
    }
    has_methods! {
        some(any::<&Zone>().plan()) => speed(usize, u64) -> Speed,
        next_switch_s(usize, u64) -> Option<u64>, level(usize, u64) -> Metres
    }
    has_fields! {
        any::<&dyn Equipment>().details() => demand_lps: Option<f64>, discharges: Vec<Metres>,
        stamps: Vec<Option<_>>, links: Vec<Option<Measured>>, tripped: Vec<usize>,
        unix_s: Option<i64>, truth: Option<Reading>
    }
    has_fields! {
        any::<&dyn Equipment>().fittings() => is_ideal: bool, gauged_pumps: Vec<usize>,
        without_power_meter: Vec<usize>, measured_links: Vec<usize>
    }
    has_fields! {
        some(any::<&dyn Equipment>().steps())[0] => time_s: u64, length_s: u64, duties: Vec<Duty>
    }
    has_fields! {
        any::<&Wiring>().pumps()[0] => speed: usize, speed_factor: f64, command: Option<usize>,
        run: Option<usize>, reset: Option<usize>, resets_by_run_word: bool, flow: Option<usize>,
        power: Option<usize>, discharge: Option<usize>, suction: Option<usize>,
        low_suction: Option<usize>, cut_out: _, hand: Option<usize>, fault: Option<usize>,
        ready: Option<usize>, rated_kw: f64
    }
    has_methods!(any::<&Wiring>().pumps()[0] => written() -> _);
    has_fields! {
        any::<&Wiring>().links()[0] => link: usize, setting: Option<usize>, open: Option<usize>
    }
    has_fields!(any::<&Wiring>().line(0) => max_block: u16, block_gap: u16);
    has_methods! {
        any::<&Wiring>().line(0) => is_rtu(&DeviceSpec) -> bool, writes_multiple() -> bool,
        pause(&DeviceSpec) -> Duration
    }
    has_fields! {
        some(any::<&Wiring>().stamping(0)) => time_path: Option<String>,
        quality_path: Option<String>
    }
    has_methods!(some(any::<&Wiring>().stamping(0)) => is_good(&str) -> bool);
    has_fields!(any::<&Tally>().pumps[0] => kwh: f64, overrides: u64);
};
