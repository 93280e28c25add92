//! The figures by which a run on a network is judged.

use std::collections::VecDeque;

use isobar_hydraulics::Speed;
use isobar_scenario::values::Time;
use serde::Serialize;

use isobar_control::zone::{EMPTY, TOLERANCE, Zone};

/// How many of the latest days keep figures of their own.
const MAX_DAYS: usize = 31;
/// Under this, a turning pump delivers nothing.
const NO_FLOW_LPS: f64 = 0.01;

/// The figures of a run, or of one day of it. `docs/scenarios.md` defines each.
#[derive(Debug, Clone, Default, Serialize)]
#[allow(missing_docs)]
pub struct Figures {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub day: Option<u64>,
    pub hours: f64,
    pub rms_error_m: Option<f64>,
    pub max_error_m: f64,
    pub within_2m_pct: f64,
    pub below_target_h: f64,
    pub kwh: f64,
    pub full_speed_kwh: Option<f64>,
    pub pumped_m3: f64,
    pub kwh_per_m3: Option<f64>,
    pub energy_cost: Option<f64>,
    pub moves_per_pump_hour: f64,
    pub most_starts_in_an_hour: usize,
    pub no_flow_rounds: u64,
    pub overrides: u64,
    pub stored_m3: Option<f64>,
    pub tank_empty_rounds: u64,
    pub unconverged_rounds: u64,
    pub max_model_error_m: Option<f64>,
}

/// Sums over a span of rounds. `figures` holds those that need no division.
#[derive(Debug, Clone, Default)]
struct Span {
    figures: Figures,
    rounds: u64,
    squares: (f64, u64),
    within: u64,
    moves_per_pump: f64,
    full_speed: (f64, u64),
}

impl Span {
    fn add(&mut self, zone: &Zone, moves: usize, starts: usize) {
        let (spec, values, figures) = (zone.spec(), &zone.truth().values, &mut self.figures);
        let hours = spec.file.round_s as f64 / 3600.0;
        self.rounds += 1;
        figures.hours = self.rounds as f64 * hours;
        let errors = || {
            let nodes = zone.targets.current().iter().zip(&values.pressures);
            nodes.map(|(target, &p)| target.error(p).0)
        };
        for error in errors().filter(|error| error.is_finite() && values.converged) {
            self.squares = (self.squares.0 + error * error, self.squares.1 + 1);
            figures.max_error_m = figures.max_error_m.max(error.abs());
        }
        self.within +=
            u64::from(values.converged && errors().all(|error| error.abs() <= TOLERANCE.0));
        figures.below_target_h += if errors().any(|error| error < 0.0) {
            hours
        } else {
            0.0
        };
        for used in (0..values.pumps.len()).map(|pump| zone.used(pump)) {
            figures.kwh += used.kwh;
            figures.pumped_m3 += used.pumped_m3;
            if let Some(cost) = used.cost {
                *figures.energy_cost.get_or_insert(0.0) += cost;
            }
        }
        if let Some(kw) = zone.model.full_speed_kw {
            self.full_speed = (self.full_speed.0 + kw, self.full_speed.1 + 1);
        }
        self.moves_per_pump += moves as f64 / values.pumps.len() as f64;
        figures.most_starts_in_an_hour = figures.most_starts_in_an_hour.max(starts);
        figures.no_flow_rounds += u64::from(
            values
                .pumps
                .iter()
                .any(|duty| duty.speed.is_running() && duty.flow_lps < NO_FLOW_LPS),
        );
        figures.overrides += zone
            .commands
            .iter()
            .filter(|command| command.reason.is_override())
            .count() as u64;
        let tanks = || {
            spec.network
                .iter()
                .flat_map(|network| &network.tanks)
                .zip(&values.tanks)
        };
        figures.stored_m3 = spec.network.as_ref().and_then(|network| {
            (values.tanks.iter().enumerate())
                .map(|(tank, now)| network.volume_m3(tank, now.level))
                .reduce(|a, b| a + b)
        });
        figures.tank_empty_rounds +=
            u64::from(tanks().any(|(tank, now)| now.level < tank.min_level + EMPTY));
        figures.unconverged_rounds += u64::from(!values.converged);
        if let Some(error) = zone.model.error {
            figures.max_model_error_m = Some(error.0.max(figures.max_model_error_m.unwrap_or(0.0)));
        }
    }

    fn figures(&self) -> Figures {
        let ratio = |sum: f64, count: f64| (count > 0.0).then(|| sum / count);
        let sums = &self.figures;
        Figures {
            rms_error_m: ratio(self.squares.0, self.squares.1 as f64).map(f64::sqrt),
            within_2m_pct: ratio(100.0 * self.within as f64, self.rounds as f64).unwrap_or(0.0),
            full_speed_kwh: ratio(self.full_speed.0 * sums.hours, self.full_speed.1 as f64),
            kwh_per_m3: ratio(sums.kwh, sums.pumped_m3),
            moves_per_pump_hour: ratio(self.moves_per_pump, sums.hours).unwrap_or(0.0),
            ..sums.clone()
        }
    }
}

/// One pump's running totals.
#[derive(Debug, Clone, Default)]
pub struct PumpTally {
    /// Its energy.
    pub kwh: f64,
    /// The rounds in which the guard chose its speed.
    pub overrides: u64,
    speed: Option<Speed>,
    starts_s: VecDeque<f64>,
}

/// The running totals of a run on a network.
#[derive(Debug, Clone, Default)]
pub struct Tally {
    /// One for each pump, once a round has been added.
    pub pumps: Vec<PumpTally>,
    whole: Span,
    demand_charge: f64,
    days: VecDeque<Span>,
}

impl Tally {
    pub(super) fn add(&mut self, zone: &Zone) {
        let (file, time_s) = (&zone.spec().file, zone.reading.time_s);
        self.pumps.resize_with(file.pumps.len(), PumpTally::default);
        self.demand_charge = zone.bill().demand_charge();
        let (mut moves, mut starts) = (0, 0);
        let tallies = self.pumps.iter_mut();
        for (index, (pump, duty)) in tallies.zip(&zone.truth().values.pumps).enumerate() {
            pump.kwh += zone.used(index).kwh;
            pump.overrides += u64::from(zone.commands[index].reason.is_override());
            pump.starts_s.retain(|start| time_s - start < 3600.0);
            if duty.speed.0.is_finite()
                && let Some(before) = pump.speed.replace(duty.speed)
            {
                // Under half a step is a real drive's jitter.
                moves +=
                    usize::from((duty.speed.0 - before.0).abs() > file.pumps[index].step / 2.0);
                pump.starts_s
                    .extend((duty.speed.is_running() && !before.is_running()).then_some(time_s));
            }
            starts = starts.max(pump.starts_s.len());
        }
        let day = Some((time_s / Time::DAY_S) as u64 + 1);
        if self.days.back().is_none_or(|last| last.figures.day != day) {
            self.days.push_back(Span {
                figures: Figures {
                    day,
                    ..Figures::default()
                },
                ..Span::default()
            });
            self.days.drain(..self.days.len().saturating_sub(MAX_DAYS));
        }
        for span in self.days.back_mut().into_iter().chain([&mut self.whole]) {
            span.add(zone, moves, starts);
        }
    }

    /// The energy so far.
    pub fn kwh(&self) -> f64 {
        self.whole.figures.kwh
    }

    pub(super) fn whole(&self) -> Figures {
        let mut figures = self.whole.figures();
        if self.demand_charge > 0.0 {
            *figures.energy_cost.get_or_insert(0.0) += self.demand_charge;
        }
        figures
    }

    pub(super) fn days(&self) -> Vec<Figures> {
        self.days.iter().map(Span::figures).collect()
    }
}
