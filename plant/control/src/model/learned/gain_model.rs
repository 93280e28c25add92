//! Changes of pressure against changes of squared speed. It cannot see demand, so between readings
//! it follows only the pumps.

use isobar_hydraulics::{Duty, Metres, Solution, Speed};

use super::history::{History, Operation};
use super::{Memory, solution};
use crate::equipment::{Details, Reading};
use crate::model::{Doubt, Fit, Model, Report, Trial};

isobar_host::tuning! {
    /// What a pump adds for each unit of squared speed, if it runs alone, and the doubt about that.
    gain_m: (f64, f64) = (80.0, 40.0),
    /// A pump that seems to do less than this is taken to do this, so that it is still sped up.
    least_gain_m: f64 = 20.0,
    /// Gains are learned only from readings this close together.
    close_s: f64 = 60.0,
    /// Demand moves the pressure by about this much between two such readings.
    unseen_m: f64 = 0.7,
    /// Each gain regains this share of its first variance in a second: all of it in four months.
    drift_per_s: f64 = 1e-7,
    /// A pump is taken to deliver from this share of the running pumps' speed.
    opening_share: f64 = 0.85,
    /// With no flows to go by, a predicted change is only good to this share.
    doubt_share: f64 = 0.3,
}

pub fn first_guess(pumps: usize) -> Fit {
    Fit::new(vec![TUNING.gain_m; pumps])
}

/// Each pump's part in the change from one set of speeds to another.
fn features(from: &[f64], to: &[f64]) -> Vec<f64> {
    let fastest = from.iter().copied().fold(0.0, f64::max);
    let lifts = |speed: f64| speed.max(TUNING.opening_share * fastest).powi(2);
    let running = from.iter().filter(|speed| **speed > 0.0).count().max(1) as f64;
    from.iter()
        .zip(to)
        .map(|(&from, &to)| (lifts(to) - lifts(from)) / running)
        .collect()
}

pub struct GainModel {
    nodes: usize,
    /// For each node and then each gauge.
    gains: Vec<Fit>,
    pressures_m: Vec<f64>,
    /// Each one's last report, and the speeds behind it.
    last: Vec<Option<(Report, Vec<f64>)>>,
    history: History,
    speeds: Vec<f64>,
    duties: Vec<Duty>,
}

impl GainModel {
    pub fn new(memory: &Memory) -> Self {
        let points = memory.gains.len();
        Self {
            nodes: memory.layout().nodes.len(),
            gains: memory.gains.clone(),
            pressures_m: vec![0.0; points],
            last: vec![None; points],
            history: History::default(),
            speeds: Vec::new(),
            duties: Vec::new(),
        }
    }

    fn moved(&self, features: &[f64]) -> Vec<f64> {
        let points = self.gains.iter().zip(&self.pressures_m);
        points
            .map(|(gains, pressure_m)| pressure_m + gains.value(features))
            .collect()
    }

    fn predict(&self, speeds: &[Speed]) -> Solution {
        let to: Vec<f64> = speeds.iter().map(|speed| speed.0).collect();
        let running = || (0..to.len()).filter(|&pump| self.speeds[pump] > 0.0);
        let count = running().count().max(1) as f64;
        let nominal_kw =
            |pump: usize| self.duties[pump].power_kw.max(0.0) / self.speeds[pump].powi(3);
        let usual_kw = running().map(nominal_kw).sum::<f64>() / count;
        let mut features = features(&self.speeds, &to);
        let mut pumps = Vec::new();
        for (pump, (&speed, &from)) in speeds.iter().zip(&self.speeds).enumerate() {
            // A pump that is started is taken to deliver enough.
            let (mut flow_lps, mut kw) = (f64::NAN, usual_kw);
            // What a pump does beyond the usual range is not known. So slowing and stopping are
            // given their whole effect, and neither is chosen for a trifle.
            if from > 0.0 {
                features[pump] = (speed.0.powi(2) - from.powi(2)) / count;
                (flow_lps, kw) = (self.duties[pump].flow_lps, nominal_kw(pump));
            }
            pumps.push(Duty {
                speed,
                flow_lps,
                power_kw: speed.0.powi(3) * kw,
            });
        }
        solution(&self.moved(&features), self.nodes, pumps)
    }

    fn learn_gains(&mut self, report: &Report) {
        let behind = self
            .history
            .behind(report)
            .map(|behind| (*report, behind.operation.speeds));
        let last = std::mem::replace(&mut self.last[report.point], behind);
        let (Some((last, from)), Some((_, to))) = (last, &self.last[report.point]) else {
            return;
        };
        let gap_s = report.measured_s - last.measured_s;
        let has_switched = from
            .iter()
            .zip(to)
            .any(|(from, to)| (*from > 0.0) != (*to > 0.0));
        if gap_s > TUNING.close_s || has_switched {
            return;
        }
        let (gains, features) = (&mut self.gains[report.point], features(&from, to));
        let surprise_m = report.value_m - last.value_m - gains.value(&features);
        // A jump of demand is far more likely than a pump that is this different.
        let noise_m2 = (2.0 * report.variance_m2 + TUNING.unseen_m.powi(2)).max(surprise_m.powi(2));
        gains.loosen_all(TUNING.drift_per_s * gap_s);
        gains.update(&features, surprise_m, noise_m2);
        let floors = (0..from.len()).map(|pump| (pump, TUNING.least_gain_m));
        gains.keep_above(&Vec::from_iter(floors));
    }
}

impl Model for GainModel {
    fn follow(&mut self, reading: &mut Reading, speeds: &[Speed], _: &Details) {
        let speeds: Vec<f64> = speeds.iter().map(|speed| speed.0).collect();
        self.pressures_m = self.moved(&features(&self.speeds, &speeds));
        let flows_lps = vec![f64::NAN; speeds.len()];
        self.speeds.clone_from(&speeds);
        let operation = Operation { speeds, flows_lps };
        self.history.add(reading.time_s, operation);
        self.duties.clone_from(&reading.values.pumps);
    }

    fn is_ready(&self) -> bool {
        true
    }

    fn solve(&mut self, trials: &[Trial]) -> Vec<Option<Solution>> {
        trials
            .iter()
            .map(|trial| Some(self.predict(&trial.speeds)))
            .collect()
    }

    fn gauges(&self) -> Vec<Metres> {
        let gauges_m = &self.pressures_m[self.nodes..];
        gauges_m.iter().copied().map(Metres).collect()
    }

    fn sees_demand(&self) -> bool {
        false
    }

    fn can_compare_lineups(&self) -> bool {
        false
    }

    fn models_power(&self) -> bool {
        false
    }

    fn doubt(&self, present: &Solution, predicted: &Solution) -> Doubt {
        Doubt::as_share(TUNING.doubt_share, present, predicted)
    }

    fn learn(&mut self, reports: &[Report]) -> bool {
        for report in reports {
            self.learn_gains(report);
            self.pressures_m[report.point] = report.value_m;
        }
        !reports.is_empty()
    }

    fn remember(&self, memory: &mut Memory) {
        memory.gains.clone_from(&self.gains);
    }

    fn recall(&mut self, memory: &Memory) {
        self.gains.clone_from(&memory.gains);
    }
}
