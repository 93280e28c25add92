//! The pumps' learned curves, as a model.

use std::collections::VecDeque;

use isobar_hydraulics::{Duty, Metres, Solution, Speed};

use super::balance::Balance;
use super::curves::Curves;
use super::drift::{Drift, Sample};
use super::history::{History, Operation};
use super::memory::Layout;
use super::teaching::Teacher;
use super::{Memory, solution};
use crate::equipment::{Details, Fittings, Reading};
use crate::model::{Doubt, Model, Report, Trial};

isobar_host::tuning! {
    /// Other sets of pumps are judged only after this many reports.
    settled_lessons: u64 = 12,
    /// Those must span this long, so that demand has varied.
    settled_s: f64 = 1800.0,
    /// To undo what a failed sensor taught, this many copies of the curves are kept.
    copies: usize = 12,
    /// They are this far apart, so they reach back three hours.
    copy_interval_s: f64 = 900.0,
    /// The curves only resemble a network, so even with sure weights a change is in doubt by this
    /// share.
    form_doubt: f64 = 0.1,
}

pub struct CurveModel {
    layout: Layout,
    curves: Curves,
    teacher: Teacher,
    history: History,
    /// It reaches further back, for batches.
    long_history: History,
    /// For each node.
    drifts: Vec<Drift>,
    without_power_meter: Vec<usize>,
    now_s: f64,
    now: Operation,
    power_kw: Vec<f64>,
    /// Earlier states of the curves, oldest first, with their times.
    copies: VecDeque<(f64, Curves)>,
    forget_since_s: Option<f64>,
}

impl CurveModel {
    pub fn new(memory: &Memory, fittings: &Fittings) -> Self {
        Self {
            layout: memory.layout().clone(),
            curves: memory.curves.clone(),
            teacher: Teacher::new(memory.layout().points()),
            history: History::default(),
            long_history: History::default(),
            drifts: memory
                .layout()
                .nodes
                .iter()
                .map(|_| Drift::default())
                .collect(),
            without_power_meter: fittings.without_power_meter.clone(),
            now_s: 0.0,
            now: Operation::default(),
            power_kw: Vec::new(),
            copies: VecDeque::new(),
            forget_since_s: None,
        }
    }

    fn learn_power(&mut self) {
        for (pump, curves) in self.curves.pumps.iter_mut().enumerate() {
            let is_metered =
                !self.without_power_meter.contains(&pump) && self.power_kw[pump].is_finite();
            if let Some(curves) = curves
                && is_metered
                && self.now.delivers(pump)
            {
                let (speed, flow_lps) = (self.now.speeds[pump], self.now.flows_lps[pump]);
                curves.learn_power(speed, flow_lps, self.power_kw[pump]);
            }
        }
    }

    /// With no power meters, a drift of the reading cannot be told from one of a flow meter.
    fn look_for_drift(&mut self, report: &Report) -> Option<()> {
        let drift = self
            .drifts
            .get_mut(report.point)
            .filter(|_| self.without_power_meter.is_empty())?;
        drift.note_set_aside(report.set_aside_m != 0.0);
        let sample = Sample {
            time_s: self.now_s,
            value_m: report.value_m + report.set_aside_m,
            operation: &self.history.behind(report)?.operation,
            power: (&self.now, &self.power_kw),
        };
        drift.take(report.point, &sample, &self.curves, &self.layout.neighbours)
    }

    /// Keeps a copy now and then, and goes back to one if a sensor has proved false.
    fn keep_or_undo(&mut self) -> bool {
        let is_due = self
            .copies
            .back()
            .is_none_or(|last| self.now_s - last.0 >= TUNING.copy_interval_s);
        if is_due && !self.curves.is_blank() {
            self.copies.push_back((self.now_s, self.curves.clone()));
            self.copies
                .drain(..self.copies.len().saturating_sub(TUNING.copies));
        }
        let Some(since_s) = self.forget_since_s.take() else {
            return false;
        };
        self.copies
            .truncate(self.copies.partition_point(|copy| copy.0 <= since_s).max(1));
        let Some((_, sound)) = self.copies.back() else {
            return false;
        };
        self.curves = sound.clone();
        self.curves
            .meet(&self.layout.neighbours, &self.now, &self.power_kw);
        true
    }
}

impl Model for CurveModel {
    fn follow(&mut self, reading: &mut Reading, speeds: &[Speed], _: &Details) {
        let duties = &reading.values.pumps;
        // A stopped pump needs no meter. One that runs with none makes every flow NaN.
        let flow = |(speed, duty): (&Speed, &Duty)| match speed.is_running() {
            true => duty.flow_lps.clamp(0.0, f64::MAX),
            false => 0.0,
        };
        self.now = Operation {
            speeds: speeds.iter().map(|speed| speed.0).collect(),
            flows_lps: speeds.iter().zip(duties).map(flow).collect(),
        };
        self.power_kw = duties.iter().map(|duty| duty.power_kw).collect();
        self.now_s = reading.time_s;
        self.history.add(self.now_s, self.now.clone());
        self.long_history.add_sparsely(self.now_s, &self.now);
        if reading.values.converged {
            self.curves
                .meet(&self.layout.neighbours, &self.now, &self.power_kw);
            self.learn_power();
        }
    }

    fn is_ready(&self) -> bool {
        self.curves
            .reference_m(&self.layout.neighbours, &self.now)
            .is_some()
    }

    fn solve(&mut self, trials: &[Trial]) -> Vec<Option<Solution>> {
        let balance = Balance::new(&self.curves, &self.layout.neighbours, &self.now);
        let solve = |trial: &Trial| {
            let state = balance.as_ref()?.solve(&trial.speeds)?;
            let duty = |(pump, &speed): (usize, &Speed)| Duty {
                speed,
                flow_lps: state.operation.flows_lps[pump],
                power_kw: state.power_kw[pump],
            };
            let pumps = trial.speeds.iter().enumerate().map(duty).collect();
            Some(solution(&state.pressures_m, self.layout.nodes.len(), pumps))
        };
        trials.iter().map(solve).collect()
    }

    fn gauges(&self) -> Vec<Metres> {
        if self.layout.gauged_pumps.is_empty() {
            return Vec::new();
        }
        let reference_m = self.curves.reference_m(&self.layout.neighbours, &self.now);
        let reference_m = reference_m.unwrap_or(f64::NAN);
        let pressures_m = self.curves.pressures_m(&self.now, reference_m).into_iter();
        let gauges_m = pressures_m.skip(self.layout.nodes.len());
        gauges_m.map(Metres).collect()
    }

    fn sees_demand(&self) -> bool {
        true
    }

    fn can_compare_lineups(&self) -> bool {
        self.curves.lessons >= TUNING.settled_lessons && self.curves.learned_s >= TUNING.settled_s
    }

    fn doubt(&self, present: &Solution, predicted: &Solution) -> Doubt {
        let then = Operation {
            speeds: predicted.pumps.iter().map(|duty| duty.speed.0).collect(),
            flows_lps: predicted.pumps.iter().map(|duty| duty.flow_lps).collect(),
        };
        let of_weights = Balance::new(&self.curves, &self.layout.neighbours, &self.now)
            .map(|balance| balance.doubt(&then))
            .unwrap_or_default();
        let of_form = Doubt::as_share(TUNING.form_doubt, present, predicted);
        Doubt {
            pressure_m: of_weights.pressure_m.hypot(of_form.pressure_m),
            power_kw: of_weights.power_kw.hypot(of_form.power_kw),
        }
    }

    fn learn(&mut self, reports: &[Report]) -> bool {
        let was_undone = self.keep_or_undo();
        let (curves, layout, now_s) = (&mut self.curves, &self.layout, self.now_s);
        self.teacher
            .teach(curves, layout, &self.history, now_s, reports);
        for report in reports {
            self.look_for_drift(report);
        }
        was_undone || !reports.is_empty()
    }

    fn learn_past(&mut self, reports: &[Report]) -> bool {
        let (curves, history) = (&mut self.curves, &self.long_history);
        let lessons = curves.lessons;
        for report in reports.iter().filter(|report| history.reaches(report)) {
            self.teacher
                .teach(curves, &self.layout, history, report.measured_s, &[*report]);
        }
        curves.lessons > lessons
    }

    fn knows_pressure(&self) -> bool {
        self.curves.lessons > 0
    }

    fn drift_m(&self, node: usize) -> Option<f64> {
        Some(self.drifts[node].metres())
    }

    fn forget_since(&mut self, time_s: f64) {
        self.forget_since_s = Some(time_s);
    }

    fn remember(&self, memory: &mut Memory) {
        memory.curves.clone_from(&self.curves);
    }

    fn recall(&mut self, memory: &Memory) {
        self.curves.clone_from(&memory.curves);
        self.copies.clear();
    }
}
