//! What a network does with no plan: the yardstick for its limits.

use std::sync::Arc;

use anyhow::Result;
use isobar_control::account::{CUT_OFF, WaterAccount};
use isobar_host::clock::DAY_S;
use isobar_hydraulics::{Conditions, Network, Plan, Simulation, Snapshot, Speed};

isobar_host::tuning! {
    /// A week shows every tank's cycle.
    days: u64 = 7,
    /// The longest hydraulic step.
    step_s: u64 = 600,
    /// A consumer that the file gives little pressure may get this much less than its lowest.
    leeway_m: f64 = 1.0,
}

/// One run.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Run {
    /// Its water.
    pub water: WaterAccount,
    /// What all pumps used in a day.
    pub kwh_per_day: f64,
    /// What they lifted in a day.
    pub pumped_m3_per_day: f64,
}

/// A week under the file's own controls, and a day with some pumps always on.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ReferenceRuns {
    /// The week.
    pub file: Run,
    /// The day.
    pub flat_out: Run,
}

impl Run {
    /// The week or, if the file's timers end sooner, the days that they are written for. `visit` is
    /// shown the start of each step of 10 minutes, with every pump in its plan.
    pub fn of_file(
        network: &Arc<Network>,
        visit: impl FnMut(&Conditions, &Snapshot),
    ) -> Result<Self> {
        let plan = Plan {
            pumps: network.pumps().collect(),
            ..Plan::default()
        };
        Self::of(
            network,
            Simulation::new(network, &plan, TUNING.step_s, false)?,
            network
                .timed_until_s()
                .map_or(TUNING.days, |end_s| end_s.div_ceil(DAY_S).min(TUNING.days)),
            visit,
        )
    }

    /// A day with these pumps always at these speeds, and the others under the file.
    pub fn flat_out(network: &Arc<Network>, pumps: Vec<usize>, speeds: &[Speed]) -> Result<Self> {
        let mut simulation = Simulation::new(
            network,
            &Plan {
                pumps,
                ..Plan::default()
            },
            TUNING.step_s,
            true,
        )?;
        simulation.set_speeds(speeds)?;
        Self::of(network, simulation, 1, |_, _| ())
    }

    fn of(
        network: &Arc<Network>,
        mut simulation: Simulation,
        days: u64,
        mut visit: impl FnMut(&Conditions, &Snapshot),
    ) -> Result<Self> {
        let water = WaterAccount::new(network, &simulation.levels()?);
        let (mut run, mut now) = (
            Self {
                water,
                kwh_per_day: 0.0,
                pumped_m3_per_day: 0.0,
            },
            Snapshot::default(),
        );
        while simulation.time_s() < days * DAY_S {
            simulation.solve_into(&mut now)?;
            visit(&simulation.conditions()?, &now);
            simulation.advance_with(&mut now, |now, time_s, length_s| {
                run.water.add(now, time_s, length_s);
                let hours_a_day = length_s as f64 / 3600.0 / days as f64;
                for duty in now.pumps.iter().filter(|_| now.converged) {
                    run.kwh_per_day += duty.power_kw * hours_a_day;
                    run.pumped_m3_per_day += 3.6 * duty.flow_lps * hours_a_day;
                }
            })?;
        }
        run.water.close(&simulation.levels()?, simulation.time_s());
        Ok(run)
    }

    /// How many days it lasted.
    pub fn days(&self) -> f64 {
        self.water.seconds as f64 / DAY_S as f64
    }
}

impl ReferenceRuns {
    /// The two runs.
    pub fn new(file: Run, flat_out: Run) -> Self {
        Self { file, flat_out }
    }

    /// The pressure that a node keeps: `wanted_m`, unless the file's own controls give it less. If
    /// they leave it with no water at all, what pumping could give it counts instead.
    pub fn floor_m(&self, node: usize, wanted_m: f64) -> Option<f64> {
        let lowest_m = self.file.water.lowest_at(node)?;
        let could_m = if lowest_m < CUT_OFF.0 {
            self.flat_out.water.lowest_at(node)?.max(lowest_m)
        } else {
            lowest_m
        };
        // One that has any pressure keeps some.
        let leeway_m = if could_m > 0.0 {
            TUNING.leeway_m.min(could_m / 2.0)
        } else {
            TUNING.leeway_m
        };
        Some(wanted_m.min(could_m - leeway_m))
    }

    /// The run that shows what pumping costs. A file's own pumps may hardly run.
    pub(crate) fn typical(&self) -> &Run {
        let is_idle = self.file.kwh_per_day < 0.05 * self.flat_out.kwh_per_day;
        if is_idle { &self.flat_out } else { &self.file }
    }
}
