//! Reasons not to believe a comparison.

use isobar_scenario::values::Time;
use isobar_scenario::values::some_of;

use super::harms::{is_owed, short_reservoirs};
use super::{Side, Verdict, amount};

/// No pump turns faster than this. A file that says so has a flow or a level in the wrong place.
const FASTEST_SPEED: f64 = 2.0;
/// More of a run than this with no solution spoils its totals.
const UNSOLVED: f64 = 0.005;
/// More of the file's run than this leaves nothing to compare with.
const MOSTLY_UNSOLVED: f64 = 0.25;

/// A sentence for each.
pub fn doubts(verdict: &Verdict, ours: Side<'_>, file: Side<'_>) -> Vec<String> {
    let mut doubts = of_the_file(file);
    if verdict.saving_pct > 0.0 {
        doubts.extend(of_a_saving(verdict, ours, file));
    }
    let (network, seconds) = (&ours.water.network, ours.water.seconds as f64);
    for (side, under) in [(ours, "this controller"), (file, "the file")] {
        let share = side.water.unsolved_s as f64 / seconds;
        doubts.extend((share > UNSOLVED).then(|| {
            format!(
                "EPANET finds no solution for {:.1}% of the run under {under}.",
                100.0 * share
            )
        }));
    }
    for (place, m3) in
        short_reservoirs(ours.water, file.water).filter(|&(place, _)| !is_owed(file.water, place))
    {
        let id = &network.nodes[network.reservoirs()[place]].id;
        doubts.push(format!(
            "{} m³ more is pumped from {id}. Check that this source can give it.",
            amount(m3)
        ));
    }
    let unpriced = ours
        .audit
        .bill
        .pumps()
        .filter(|(_, used)| used.cost.is_none() && used.kwh > 0.0);
    let unpriced: Vec<&str> = unpriced
        .filter_map(|(link, _)| Some(network.links[link?].id.as_str()))
        .collect();
    if verdict.measure == "bill" && !unpriced.is_empty() {
        doubts.push(format!(
            "The bill leaves out pumps that have no price: {}.",
            some_of(unpriced.into_iter())
        ));
    }
    if seconds < Time::DAY_S {
        doubts.push("The run is shorter than a day, so it misses part of the demand.".to_owned());
    }
    doubts
}

/// What the file's controls do that makes them no rival at all.
pub fn unfitness(file: Side<'_>) -> Option<&'static str> {
    if file
        .water
        .lowest()
        .is_some_and(|lowest| lowest.is_cut_off())
    {
        return Some("cut consumers off from all water");
    }
    if file.water.unsolved_s as f64 > MOSTLY_UNSOLVED * file.water.seconds as f64 {
        return Some("leave EPANET with no solution for much of the run");
    }
    let mut speeds = file.water.fastest.iter();
    let is_too_fast = speeds.any(|speed| *speed > FASTEST_SPEED);
    is_too_fast.then_some("run a pump faster than any can turn")
}

/// Signs that the file is not a true picture of its network.
fn of_the_file(file: Side<'_>) -> Vec<String> {
    let (water, network, mut doubts) = (file.water, &file.water.network, Vec::new());
    if let Some(end_s) = network
        .timed_until_s()
        .filter(|&end_s| end_s < water.seconds)
    {
        doubts.push(format!(
            "The file's timers are written for its own {:.0} h. After that, they no longer switch \
             its pumps.",
            end_s as f64 / 3600.0
        ));
    }
    let speeds = network.pumps().zip(&water.fastest);
    for (link, fastest) in speeds.filter(|(_, fastest)| **fastest > FASTEST_SPEED) {
        let id = &network.links[link].id;
        doubts.push(format!(
            "The file runs pump {id} at {fastest} times its nominal \
         speed, which no pump can do. Mend its controls first."
        ));
    }
    let dry = water
        .consumers
        .iter()
        .filter(|consumer| consumer.pressure_m < 0.0)
        .count();
    if dry > 0 {
        doubts.push(format!(
            "The file itself gives a negative pressure to {dry} of its \
         consumers, and EPANET supplies them all the same."
        ));
    }
    let tanks = network.tanks.iter().zip(&water.tanks);
    let emptied = tanks.filter(|(_, run)| run.emptied_s.is_some());
    let emptied: Vec<&str> = emptied
        .map(|(tank, _)| network.nodes[tank.node].id.as_str())
        .collect();
    if !emptied.is_empty() {
        doubts.push(format!(
            "The file itself lets these tanks run empty: {}.",
            some_of(emptied.into_iter())
        ));
    }
    doubts
}

/// What a saving may rest on, other than better control.
fn of_a_saving(verdict: &Verdict, ours: Side<'_>, file: Side<'_>) -> Vec<String> {
    let (network, spec, mut doubts) = (&ours.water.network, &ours.audit.spec, Vec::new());
    let those = |has: &dyn Fn(usize, usize) -> bool| {
        let links = spec.places.pumps.iter().enumerate();
        let pumps = links.filter(|&(pump, &link)| has(pump, link));
        let ids: Vec<&str> = pumps
            .map(|(_, &link)| network.links[link].id.as_str())
            .collect();
        (!ids.is_empty()).then(|| some_of(ids.into_iter()))
    };
    let is_variable = |pump: usize| spec.limits[pump].is_variable();
    doubts.extend(
        those(&|_, link| network.pump_model(link).has_constant_power).map(|ids| {
            format!(
                "It rests on constant-power pumps, which have no curve and so lift any \
         flow to any height: {ids}."
            )
        }),
    );
    doubts.extend(those(&|pump, link| is_variable(pump) && !network.pump_model(link).has_efficiency_curve).map(|ids| {
        format!("It rests on a constant efficiency at lower speeds, which real pumps lose: {ids}.")
    }));
    if those(&|_, link| network.links[link].automations > 0).is_none() {
        doubts.push(
            "The file has no control on these pumps, so the rival is pumps that \
         never slow or stop."
                .to_owned(),
        );
    }
    if verdict.stored_worth.abs() > verdict.saving.abs() / 2.0
        && verdict.saving_pct >= super::TIE_PCT
    {
        doubts.push(
            "The water in store counts for over half as much as the saving. A \
         longer run would tell more."
                .to_owned(),
        );
    }
    doubts.extend(super::reserves::spent(&verdict.reserves));
    let most_starts = [ours, file].map(|side| side.audit.bill.most_starts_in_a_day());
    if most_starts[0] > most_starts[1].max(6) {
        doubts.push(format!(
            "A pump starts up to {} times a day, against {}, and wear is not counted.",
            most_starts[0], most_starts[1]
        ));
    }
    doubts
}
