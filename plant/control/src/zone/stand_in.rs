//! What the plant asks for a pump whose agent is silent, or has nothing sound to go by.
//!
//! To hold a speed is the worst thing to do: a tank then spills or empties, and a night's speed
//! meets the morning. Whatever is chosen here still passes the guard.

use isobar_hydraulics::Speed;

use super::Zone;

isobar_host::tuning! {
    /// A tank's first pump starts and stops this share of the usable depth from its middle.
    band_share: f64 = 0.2,
    /// Doubt about the level narrows that, but not under this share, or the pump would hunt.
    least_band_share: f64 = 0.08,
    /// Each further pump starts and stops this share lower, so that it joins only when needed.
    stagger_share: f64 = 0.06,
    /// An error of pressure under this is left alone.
    dead_band_m: f64 = 1.0,
    /// About what a unit of speed on all pumps does to the pressure. Too high is the safe side.
    metres_per_speed: f64 = 250.0,
    /// A stopped pump is started once the others are flat out and pressure is this far short.
    short_m: f64 = 2.0,
    /// The speeds of a sound day are remembered for each stretch of this length.
    slot_s: f64 = 900.0,
    /// A sleeping drive that is needed has this long to wake by itself.
    waking_s: f64 = 60.0,
}

/// What the stand-in remembers.
pub struct StandIn {
    /// For each stretch of the day: each pump's highest speed, when that was last seen.
    usual: Vec<Vec<Speed>>,
    slot: Option<usize>,
    /// For each pump, since when it has slept although it is needed.
    needed_since_s: Vec<Option<f64>>,
}

impl StandIn {
    pub fn new(pumps: usize) -> Self {
        let slots = (isobar_scenario::values::Time::DAY_S / TUNING.slot_s) as usize;
        Self {
            usual: vec![Vec::new(); slots],
            slot: None,
            needed_since_s: vec![None; pumps],
        }
    }

    fn slot_at(&self, clock_s: f64) -> usize {
        (clock_s / TUNING.slot_s) as usize % self.usual.len()
    }

    /// Notes the speeds of a round in which every sensor was sound.
    pub fn remember(&mut self, clock_s: f64, speeds: &[Speed]) {
        let slot = self.slot_at(clock_s);
        if self.slot.replace(slot) != Some(slot) {
            self.usual[slot] = speeds.to_vec();
        }
        for (highest, speed) in self.usual[slot].iter_mut().zip(speeds) {
            highest.0 = highest.0.max(speed.0);
        }
    }
}

impl Zone {
    /// For a pump that its agent cannot steer well, the action that the plant wants.
    pub(super) fn steer_without_sensor(&self, pump: usize) -> Option<usize> {
        let has_no_speed =
            self.reading.values.pumps[pump].speed.0.is_nan() && self.guards[pump].in_control();
        if self.lacks_level(pump) || has_no_speed {
            Some(self.by_plain_rule(pump))
        } else {
            self.lacks_pressure(pump).then(|| self.as_yesterday(pump))
        }
    }

    /// For a silent agent: what it would most likely have asked for. Like agents, each pump moves in
    /// every other round, or they would all correct the same error.
    pub(super) fn steer_without_agent(&self, pump: usize) -> usize {
        if self.regrets.is_empty() || self.costs[pump].is_nan() || !self.estimator.can_predict() {
            return self.by_plain_rule(pump);
        }
        let is_its_turn = (self.round.0 as usize + pump).is_multiple_of(2);
        let to_beat = self.costs[pump] - self.spec.file.cost.move_cost;
        let own = self
            .what_ifs
            .iter()
            .filter(|(offer, cost)| offer.pump == pump && *cost < to_beat && is_its_turn);
        let best = own.min_by(|a, b| a.1.total_cmp(&b.1));
        best.map_or(self.guards[pump].position(), |(offer, _)| offer.action)
    }

    /// A sleeping drive keeps its reference until its pump is needed. That is then raised, which
    /// wakes some drives, and at last the drive is restarted.
    pub(super) fn steer_sleeper(&mut self, pump: usize) -> usize {
        let (now_s, at) = (self.reading.time_s, self.guards[pump].position());
        let is_needed = match self.by_levels(pump) {
            Some(action) => action > 0 && self.lacks_water(pump),
            None => self.pressure_error_m(pump) < -TUNING.short_m,
        };
        let since_s = &mut self.stand_in.needed_since_s[pump];
        *since_s = is_needed.then(|| since_s.unwrap_or(now_s));
        if since_s
            .take_if(|since_s| now_s - *since_s >= TUNING.waking_s)
            .is_some()
        {
            self.equipment.wake(pump);
        }
        at + usize::from(is_needed)
    }

    /// What a PLC would do: level switches, or else a slow loop on the pressure.
    fn by_plain_rule(&self, pump: usize) -> usize {
        self.by_levels(pump)
            .unwrap_or_else(|| self.by_pressure(pump))
    }

    fn lacks_water(&self, pump: usize) -> bool {
        self.tanks_of(pump)
            .any(|tank| self.height_in_band(pump, tank) < -1.0)
    }

    /// Keeps each of a pump's tanks near its middle. `None` if it fills none.
    fn by_levels(&self, pump: usize) -> Option<usize> {
        let (guard, limits) = (&self.guards[pump], &self.spec.limits[pump]);
        let heights = self
            .tanks_of(pump)
            .map(|tank| self.height_in_band(pump, tank));
        let lowest = heights.reduce(f64::min)?;
        let is_filling = guard.is_running()
            && (limits.switching.is_some() || guard.position() > limits.top() / 2);
        let fills = lowest < if is_filling { 1.0 } else { -1.0 };
        Some(if fills { limits.top() } else { 0 })
    }

    /// A tank's level against a pump's switches: it starts at -1, and stops at 1.
    fn height_in_band(&self, pump: usize, tank: usize) -> f64 {
        let (Some(network), Some(known)) = (&self.spec.network, self.estimator.level(tank)) else {
            return 0.0;
        };
        let reserve_m = self.spec.tank_keys(tank).and_then(|keys| keys.hard_min_m);
        let low_m = reserve_m.unwrap_or(network.tanks[tank].min_level.0);
        let high_m = self
            .highest_level_m(tank)
            .unwrap_or(network.tanks[tank].max_level.0);
        let depth_m = (high_m - low_m).max(f64::MIN_POSITIVE);
        let before = self
            .estimator
            .fillers(tank)
            .iter()
            .take_while(|&&other| other != pump);
        let rank = before
            .filter(|&&other| self.guards[other].in_control())
            .count() as f64;
        let middle_m =
            low_m.midpoint(high_m) - (rank * TUNING.stagger_share).min(TUNING.band_share) * depth_m;
        let band_m =
            (TUNING.band_share * depth_m - known.doubt_m).max(TUNING.least_band_share * depth_m);
        (known.level_m - middle_m) / band_m
    }

    /// By how much the lowest of a pump's nodes is over its target, or its band's lower end.
    pub(super) fn pressure_error_m(&self, pump: usize) -> f64 {
        let (pressures, targets) = (&self.estimator.state().pressures, self.steering_targets());
        let held = self
            .nodes_of(pump)
            .filter(|&node| self.spec.file.nodes[node].weight > 0.0);
        held.map(|node| (pressures[node] - targets[node].low).0)
            .fold(f64::NAN, f64::min)
    }

    fn by_pressure(&self, pump: usize) -> usize {
        let (guard, limits, error_m) = (
            &self.guards[pump],
            &self.spec.limits[pump],
            self.pressure_error_m(pump),
        );
        let is_flat_out = |other: &crate::guard::Guard| {
            !other.is_running() || !other.in_control() || other.position() == other.limits().top()
        };
        let at = guard.position();
        if error_m.is_nan()
            || error_m.abs() < TUNING.dead_band_m
            || !self.reading.values.tanks.is_empty() && error_m > 0.0
        {
            at
        } else if guard.is_running() {
            let steps = (error_m.abs() / TUNING.metres_per_speed / self.spec.file.pumps[pump].step)
                .ceil() as usize;
            if error_m < 0.0 {
                at + steps
            } else {
                at.saturating_sub(steps).max(limits.slowest())
            }
        } else if error_m < -TUNING.short_m && self.guards.iter().all(is_flat_out) {
            limits.slowest()
        } else {
            at
        }
    }

    /// The higher of its speeds in this stretch and the next, when those were last sound. With no
    /// such day, all that it can do is hold.
    fn as_yesterday(&self, pump: usize) -> usize {
        let slots = [0.0, TUNING.slot_s]
            .map(|ahead_s| self.stand_in.slot_at(self.reading.clock_s + ahead_s));
        let speeds = slots
            .iter()
            .filter_map(|&slot| self.stand_in.usual[slot].get(pump));
        let fastest = speeds.map(|speed| speed.0).reduce(f64::max);
        fastest.map_or(self.guards[pump].position(), |speed| {
            self.spec.limits[pump].nearest(Speed(speed))
        })
    }
}
