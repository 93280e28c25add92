//! What one pump's speed does to the zone, as last solved.

use std::collections::BTreeMap;

use isobar_hydraulics::{Solution, Speed};

/// A difference between two states, as a list of numbers.
type Change = Vec<f64>;

/// The numbers of a state that a speed changes.
fn values(state: &mut Solution) -> impl Iterator<Item = &mut f64> {
    let pressures = state.pressures.iter_mut().map(|pressure| &mut pressure.0);
    let duties = state.pumps.iter_mut();
    let duties = duties.flat_map(|duty| [&mut duty.flow_lps, &mut duty.power_kw]);
    let inflows = state.tanks.iter_mut().map(|tank| &mut tank.inflow_lps);
    pressures.chain(duties).chain(inflows)
}

/// The changes that some of a pump's actions were found to make. Those between are interpolated.
#[derive(Default)]
pub struct SpeedEffects {
    /// By action: its speed, and the change from the action in force.
    known: BTreeMap<usize, (Speed, Change)>,
}

impl SpeedEffects {
    /// Counts the changes from the action that is now in force. If that cannot be done, all is
    /// forgotten.
    pub fn rest_on(&mut self, action: usize, speed: Speed, state: &Solution) {
        match self.change(action, speed) {
            Some(origin) => {
                for (_, change) in self.known.values_mut() {
                    change.iter_mut().zip(&origin).for_each(|(x, by)| *x -= by);
                }
            }
            None => self.known.clear(),
        }
        self.learn(action, speed, state, state);
    }

    /// Notes what an action was solved to give, from the present state.
    pub fn learn(&mut self, action: usize, speed: Speed, present: &Solution, solved: &Solution) {
        let (mut from, mut to) = (present.clone(), solved.clone());
        let pairs = values(&mut from).zip(values(&mut to));
        // A flow that is not metered has no value to change from.
        let change = pairs.map(|(from, to)| if from.is_finite() { *to - *from } else { 0.0 });
        self.known.insert(action, (speed, change.collect()));
    }

    /// The state that an action of this pump would give, if enough is known to say.
    pub fn estimate(
        &self,
        pump: usize,
        action: usize,
        speed: Speed,
        present: &Solution,
    ) -> Option<Solution> {
        let mut state = present.clone();
        for (value, change) in values(&mut state).zip(self.change(action, speed)?) {
            *value += change;
        }
        state.pumps[pump].speed = speed;
        for duty in &mut state.pumps {
            let runs = duty.speed.is_running();
            let most = if runs { f64::MAX } else { 0.0 };
            duty.flow_lps = duty.flow_lps.clamp(0.0, most);
            duty.power_kw = duty.power_kw.clamp(0.0, most);
        }
        Some(state)
    }

    /// Along the line through the nearest known speeds. A stop lies apart from those.
    pub fn change(&self, action: usize, speed: Speed) -> Option<Change> {
        if let Some((_, change)) = self.known.get(&action) {
            return Some(change.clone());
        }
        let running = self.known.values().filter(|known| known.0.is_running());
        let running: Vec<&(Speed, Change)> = running.collect();
        if !speed.is_running() || running.len() < 2 {
            return None;
        }
        let next = running.partition_point(|known| known.0.0 < speed.0);
        let next = next.clamp(1, running.len() - 1);
        let ((slow, from), (fast, to)) = (running[next - 1], running[next]);
        let share = (speed.0 - slow.0) / (fast.0 - slow.0);
        let pairs = from.iter().zip(to);
        Some(pairs.map(|(from, to)| from + share * (to - from)).collect())
    }
}
