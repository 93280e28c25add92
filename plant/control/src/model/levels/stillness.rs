//! Whether a level's readings move, and whether they must have.
//!
//! The balance alone cannot call a still level frozen: a fire may take all that the pumps give,
//! and a quiet night may take nothing. But no demand keeps a level still both before a pump
//! switches and after.

/// What the model makes of the time since the last round.
#[derive(Debug, Clone, Copy)]
pub struct Step {
    pub length_s: f64,
    pub rise_m: f64,
    pub doubt_m: f64,
    /// The most that any pumps and any fire could have moved the level.
    pub reach_m: f64,
    /// How fast the pumps alone raise the level now, and the mean demand alone lowers it.
    pub pumped_m_per_s: f64,
    pub demand_m_per_s: f64,
    pub has_switched: bool,
}

isobar_host::tuning! {
    /// Readings are still while they stay within this of their mean, besides their noise.
    still_m: f64 = 0.02,
    /// Noise alone takes no reading further than this many standard deviations.
    noise_deviations: f64 = 5.0,
    /// The noise is at first taken to be this, which is usual for a level.
    first_noise_m: f64 = 0.01,
    /// It is a mean over about this many readings.
    noise_readings: f64 = 50.0,
    /// Demand holds roughly steady for this long on each side of a switch.
    steady_s: f64 = 3600.0,
    /// Even so, it may change by this share of its mean.
    demand_share: f64 = 0.25,
    /// A switch must have been due to bend the level this many times as far as it may have.
    bend_factor: f64 = 1.3,
    /// A sensor is taken to show steps of this size, until it has shown a smaller one.
    coarsest_m: f64 = 0.1,
    /// A level must have been due to move this many times as far as still readings may.
    due_factor: f64 = 3.0,
    /// A sensor whose value changes in this share of its readings never repeats it for long.
    restless_share: f64 = 0.8,
    /// This many repeats of such a sensor are no chance.
    most_repeats: u32 = 12,
}

/// A time in which no pump switched.
#[derive(Debug, Clone, Copy, Default)]
struct Phase {
    length_s: f64,
    /// How fast the pumps alone raise the level.
    pumped_m_per_s: f64,
}

/// The present stretch of still readings.
#[derive(Debug, Clone, Default)]
struct Stretch {
    count: f64,
    mean_m: f64,
    length_s: f64,
    /// How far the balance says that the level has moved.
    due_m: f64,
    /// How far any reading has been under the mean, and over it.
    spread_m: [f64; 2],
    /// Before the last switch, and since.
    phases: [Phase; 2],
    repeats: u32,
}

pub struct Stillness {
    stretch: Stretch,
    noise_m2: f64,
    /// The last two readings, the later first.
    last_m: [f64; 2],
    /// The share of readings that differ from the one before.
    changing_share: f64,
    /// The smallest change that it has shown.
    step_m: f64,
    /// How fast the mean demand alone lowers the level.
    demand_m_per_s: f64,
}

impl Stillness {
    pub fn new(declared_noise_m: f64) -> Self {
        Self {
            stretch: Stretch::default(),
            noise_m2: declared_noise_m.max(TUNING.first_noise_m).powi(2),
            last_m: [f64::NAN; 2],
            changing_share: 0.0,
            step_m: TUNING.coarsest_m,
            demand_m_per_s: 0.0,
        }
    }

    /// Takes the balance of a round, in which a pump of this tank may have switched.
    pub fn follow(&mut self, step: Step, rise_m: f64) {
        let stretch = &mut self.stretch;
        stretch.length_s += step.length_s;
        stretch.due_m += rise_m;
        self.demand_m_per_s = step.demand_m_per_s;
        let [before, since] = &mut stretch.phases;
        if step.has_switched {
            *before = std::mem::take(since);
        } else if step.length_s > 0.0 {
            since.length_s = (since.length_s + step.length_s).min(TUNING.steady_s);
            let share = (step.length_s / since.length_s).min(1.0);
            since.pumped_m_per_s += share * (step.pumped_m_per_s - since.pumped_m_per_s);
        }
    }

    /// Takes a reading, and returns whether it shows life by ending a stretch.
    pub fn take(&mut self, read_m: f64) -> bool {
        let [last_m, before_m] = std::mem::replace(&mut self.last_m, [read_m, f64::NAN]);
        self.last_m[1] = last_m;
        let is_repeat = read_m == last_m;
        // A steady rise or fall leaves no second difference, and noise leaves six times its variance.
        let noise_m2 = (read_m - 2.0 * last_m + before_m).powi(2) / 6.0;
        if noise_m2.is_finite() && !is_repeat {
            self.noise_m2 +=
                (noise_m2.min(9.0 * self.noise_m2 + 1e-8) - self.noise_m2) / TUNING.noise_readings;
        }
        if !is_repeat || self.stretch.repeats < 2 {
            self.changing_share +=
                (f64::from(u8::from(!is_repeat)) - self.changing_share) / TUNING.noise_readings;
        }
        if !is_repeat {
            self.step_m = self.step_m.min((read_m - last_m).abs());
        }
        let has_moved = (read_m - self.stretch.mean_m).abs() > self.allowance_m();
        let shows_life = has_moved && self.stretch.count > 0.0;
        if shows_life {
            self.stretch = Stretch::default();
        }
        let stretch = &mut self.stretch;
        stretch.count += 1.0;
        stretch.mean_m += (read_m - stretch.mean_m) / stretch.count;
        let ([under_m, over_m], off_m) = (stretch.spread_m, read_m - stretch.mean_m);
        stretch.spread_m = [under_m.max(-off_m), over_m.max(off_m)];
        stretch.repeats = if is_repeat { stretch.repeats + 1 } else { 0 };
        shows_life
    }

    pub fn noise_m(&self) -> f64 {
        self.noise_m2.sqrt()
    }

    /// How far a reading may be from the others of its stretch.
    pub fn allowance_m(&self) -> f64 {
        TUNING.still_m + TUNING.noise_deviations * self.noise_m()
    }

    /// For how long the readings have been still.
    pub fn still_s(&self) -> f64 {
        self.stretch.length_s
    }

    /// Whether no demand could have kept the level so still.
    pub fn is_frozen(&self) -> bool {
        let (stretch, least_m) = (&self.stretch, TUNING.due_factor * self.allowance_m());
        let has_stopped_changing =
            stretch.repeats >= TUNING.most_repeats && self.changing_share > TUNING.restless_share;
        self.has_missed_a_switch() || (has_stopped_changing && stretch.due_m.abs() > least_m)
    }

    fn has_missed_a_switch(&self) -> bool {
        let [before, since] = self.stretch.phases;
        // The real level may have moved this far on each side, unseen.
        let unseen_m =
            self.stretch.spread_m.iter().sum::<f64>() + 2.0 * TUNING.still_m + self.step_m;
        let bend_m_per_s = unseen_m / before.length_s + unseen_m / since.length_s;
        (since.pumped_m_per_s - before.pumped_m_per_s).abs()
            > TUNING.bend_factor * bend_m_per_s + TUNING.demand_share * self.demand_m_per_s
    }
}
