//! Trigger levels as the numbers that an optimiser moves. Each is of the order of one.

use anyhow::Result;
use isobar_hydraulics::{Snapshot, Speed, Trigger};
use isobar_scenario::spec::Watched;

use super::{Calendar, Levels, Period, PumpTriggers, Triggers, in_centimetres};
use crate::engines::EnginePool;
use crate::rules::Rules;

isobar_host::tuning! {
    /// To begin with, the start and stop levels as shares of the usable depth: in the cheapest
    /// period, before a dearer one, and otherwise.
    first_shares: [[f64; 2]; 3] = [[0.75, 0.93], [0.45, 0.65], [0.15, 0.35]],
    /// Each further pump of one tank begins this much lower, so that it only helps.
    stagger: f64 = 0.07,
    /// The stop level is at least this far over the start level, for a level sensor's noise.
    least_band_m: f64 = 0.05,
    /// No stop level is nearer than this to a tank's top, which a level can reach but never pass.
    headroom_m: f64 = 0.02,
    /// A pump may watch any tank that gets at least this share of what its best one gets from it.
    filled_share: f64 = 0.1,
}

/// What one number stands for, in one period of one pump.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Gene {
    /// The levels in the middle of the period, from 0 at the reserve to 1 at the highest allowed.
    Start,
    Stop,
    /// How far both rise through the period.
    Slope,
    /// From 0 at the slowest to 1 at the fastest.
    Speed,
}

/// Which number is which.
#[derive(Clone)]
pub struct Layout<'a> {
    rules: &'a Rules,
    step_s: u64,
    /// For each pump.
    calendars: Vec<Calendar>,
    /// For each pump, the tank that it watches.
    pub tanks: Vec<usize>,
    /// For each number: a pump, a period, and its meaning.
    genes: Vec<(usize, usize, Gene)>,
}

impl<'a> Layout<'a> {
    /// For levels that stay the same through each period.
    pub fn stepped(
        rules: &'a Rules,
        calendars: Vec<Calendar>,
        tanks: Vec<usize>,
        step_s: u64,
    ) -> Self {
        let mut genes = Vec::new();
        for (pump, (limits, calendar)) in rules.pumps.iter().zip(&calendars).enumerate() {
            let kinds = [
                (Gene::Start, limits.can_stop),
                (Gene::Stop, limits.can_stop),
                (Gene::Speed, limits.is_variable()),
            ];
            for period in 0..calendar.periods.len() {
                let used = kinds.iter().filter(|kind| kind.1);
                genes.extend(used.map(|kind| (pump, period, kind.0)));
            }
        }
        Self {
            rules,
            step_s,
            calendars,
            tanks,
            genes,
        }
    }

    /// The same numbers, followed by a slope for each period.
    pub fn sloped(&self) -> Self {
        let can_slope = |gene: &&(usize, usize, Gene)| {
            gene.2 == Gene::Start && !self.calendars[gene.0].is_flat()
        };
        let slopes = self.genes.iter().filter(can_slope);
        let mut sloped = self.clone();
        sloped
            .genes
            .extend(slopes.map(|&(pump, period, _)| (pump, period, Gene::Slope)));
        sloped
    }

    /// A first guess: fill while power is cheap, and stay just over the reserve while it is dear.
    pub fn first_guess(&self) -> Vec<f64> {
        let guess = |&(pump, period, gene): &(usize, usize, Gene)| {
            let earlier = self.tanks[..pump]
                .iter()
                .filter(|&&tank| tank == self.tanks[pump]);
            let lowered = TUNING.stagger * earlier.count() as f64;
            let [start, stop] = TUNING.first_shares[match self.calendars[pump].periods[period] {
                _ if self.calendars[pump].is_flat() => 1,
                Period { class: 0, .. } => 0,
                Period {
                    is_before_dearer: true,
                    ..
                } => 1,
                _ => 2,
            }];
            match gene {
                Gene::Start => start - lowered,
                Gene::Stop => stop - lowered,
                Gene::Slope => 0.0,
                Gene::Speed => 0.8,
            }
        };
        self.genes.iter().map(guess).collect()
    }

    /// The levels that these numbers stand for.
    pub fn triggers(&self, numbers: &[f64]) -> Triggers {
        let of_pump = |(pump, calendar): (usize, &Calendar)| PumpTriggers {
            tank: Some(self.tanks[pump]).filter(|_| self.rules.pumps[pump].can_stop),
            calendar: calendar.clone(),
            levels: (0..calendar.periods.len())
                .map(|period| self.levels(numbers, pump, period))
                .collect(),
        };
        Triggers {
            pumps: self.calendars.iter().enumerate().map(of_pump).collect(),
            step_s: self.step_s,
            breaches: Vec::new(),
        }
    }

    fn levels(&self, numbers: &[f64], pump: usize, period: usize) -> Levels {
        let number = |gene| {
            let place = self
                .genes
                .iter()
                .position(|&each| each == (pump, period, gene));
            place.map(|place| numbers[place])
        };
        let (limits, tank) = (&self.rules.pumps[pump], self.tanks[pump]);
        let (bottom_m, reserve_m) = (
            self.rules.network.tanks[tank].min_level.0,
            self.rules.tanks[tank].reserve_m,
        );
        let top_m = self.top_m(pump).max(bottom_m + TUNING.least_band_m);
        let slope = number(Gene::Slope).unwrap_or(0.0);
        let ends_m = |gene| {
            let level_m = |end: f64| {
                reserve_m + (number(gene).unwrap_or(0.0) + end * slope) * (top_m - reserve_m)
            };
            [-0.5, 0.5].map(level_m)
        };
        let highest_start_m = (top_m - TUNING.least_band_m).max(bottom_m);
        // In a fire at the dearest hour, every pump must start before the tank is dry.
        let start_m = ends_m(Gene::Start)
            .map(|level_m| in_centimetres(level_m.max(reserve_m).min(highest_start_m)));
        let wanted_m = ends_m(Gene::Stop);
        let stop_m = [0, 1].map(|end| {
            in_centimetres(
                wanted_m[end]
                    .min(top_m)
                    .max(start_m[end] + TUNING.least_band_m),
            )
        });
        let rung = number(Gene::Speed).map_or(usize::from(limits.nominal), |share| {
            1 + (share.clamp(0.0, 1.0) * (limits.ladder.len() - 2) as f64).round() as usize
        });
        Levels {
            start_m,
            stop_m,
            speed: limits.ladder[rung],
        }
    }

    /// The highest level to which a pump may fill its tank.
    fn top_m(&self, pump: usize) -> f64 {
        let (rules, tank) = (self.rules, self.tanks[pump]);
        let on_top = rules
            .interlocks
            .iter()
            .filter(|lock| lock.is_upper && lock.watched == Watched::Tank(tank));
        let binding = on_top.filter(|lock| lock.pumps.is_empty() || lock.pumps.contains(&pump));
        let full_m = rules.network.tanks[tank].max_level.0 - TUNING.headroom_m;
        binding.map(|lock| lock.limit_m).fold(full_m, f64::min)
    }
}

/// For each pump, the tanks that it could watch. First comes the one on which the file starts it,
/// and then those that it fills, the fastest first. There is at least one.
pub fn tanks_to_watch(rules: &Rules, engines: &EnginePool) -> Result<Vec<Vec<usize>>> {
    let (network, automations) = (&rules.network, rules.network.automations()?);
    let mut half_full = rules.start.clone();
    for (level, tank) in half_full.levels_mut().iter_mut().zip(&network.tanks) {
        level.0 = tank.min_level.0.midpoint(tank.max_level.0);
    }
    let all_on = Vec::from_iter(
        rules
            .pumps
            .iter()
            .map(|pump| pump.ladder[usize::from(pump.nominal)]),
    );
    let inflows = |speeds: &[Speed]| {
        engines.what_if(|what_if| {
            let mut now = Snapshot::default();
            what_if.load_afresh(&half_full)?;
            let is_solved = what_if.solve_into(speeds, &mut now);
            let inflow = |tank| {
                if is_solved {
                    rules.inflow_m3_h(&now, tank)
                } else {
                    0.0
                }
            };
            Ok(Vec::from_iter((0..network.tanks.len()).map(inflow)))
        })
    };
    let with_all = inflows(&all_on)?;
    let of_pump = |(pump, &link): (usize, &usize)| {
        let mut speeds = all_on.clone();
        speeds[pump] = Speed::OFF;
        let gains = Vec::from_iter(
            with_all
                .iter()
                .zip(inflows(&speeds)?)
                .map(|(with, without)| with - without),
        );
        let mut filled = Vec::from_iter(0..gains.len());
        filled.sort_by(|&a, &b| gains[b].total_cmp(&gains[a]));
        let best = filled[0];
        filled
            .retain(|&tank| tank == best || gains[tank] > TUNING.filled_share * gains[best].abs());
        let starters = automations
            .iter()
            .filter(|each| each.link == link && each.speed.is_running());
        let the_files =
            starters
                .flat_map(|each| &each.triggers)
                .find_map(|trigger| match *trigger {
                    Trigger::Below(node, _) => {
                        network.tanks.iter().position(|tank| tank.node == node)
                    }
                    _ => None,
                });
        filled.retain(|&tank| Some(tank) != the_files);
        Ok(the_files.into_iter().chain(filled).collect())
    };
    rules.plan.pumps.iter().enumerate().map(of_pump).collect()
}
