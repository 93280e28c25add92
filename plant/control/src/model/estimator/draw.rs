//! How much water the zone has lately drawn. A real fall in pressure comes with more.

use std::collections::VecDeque;

use isobar_hydraulics::Duty;

isobar_host::tuning! {
    /// The draw is remembered for this long, which is more than the latest sensor is late.
    memory_s: f64 = 3600.0,
    /// A pump's power at a given speed grows about as its flow to the power of one over this.
    flow_exponent: f64 = 3.0,
    /// A change of draw is real from this many times the usual change in a round.
    real_deviations: f64 = 3.5,
    /// A change by less than this share is never real, however steady the meters.
    least_share: f64 = 0.02,
    /// A rise by this share more is a surge.
 surge_share: f64 = 0.6,
/// The usual change is a mean over about this many rounds.
    usual_rounds: f64 = 300.0,
}

/// Which way the draw has changed.
#[derive(Debug, Clone, Copy)]
pub struct Change {
    pub has_risen: bool,
    pub has_fallen: bool,
    /// It has risen by far more than demand ever does by habit.
    pub has_surged: bool,
}

/// All values are logarithms, so that a difference is a share.
#[derive(Default)]
pub struct Draws {
    /// Times, each with its draw. It is NaN where nothing shows it.
    past: VecDeque<(f64, f64)>,
    rounds: f64,
    usual_change: f64,
    /// The highest draw that has lasted.
    most: Option<f64>,
    is_by_power: bool,
}

impl Draws {
    /// Takes a round: the zone's meter, or else the pumps' flows, or else their metered power.
    pub fn add(
        &mut self,
        now_s: f64,
        demand_lps: Option<f64>,
        duties: &[Duty],
        has_power_meters: bool,
    ) {
        let running = || duties.iter().filter(|duty| duty.speed.is_running());
        let flow_lps: f64 = running().map(|duty| duty.flow_lps).sum();
        let load: f64 = running()
            .map(|duty| duty.power_kw / duty.speed.0.powi(3))
            .sum();
        let draw = match demand_lps.filter(|flow| flow.is_finite()) {
            Some(demand_lps) => demand_lps.ln(),
            None if flow_lps.is_nan() && has_power_meters => TUNING.flow_exponent * load.ln(),
            None => flow_lps.ln(),
        };
        // Flow and power are different measures, so a change from one to the other says nothing.
        let is_by_power = demand_lps.is_none_or(f64::is_nan) && flow_lps.is_nan();
        if std::mem::replace(&mut self.is_by_power, is_by_power) != is_by_power {
            self.most = None;
            return self.past.push_back((now_s, f64::NAN));
        }
        let change = (draw - self.latest()).abs();
        if change.is_finite() {
            self.rounds = (self.rounds + 1.0).min(TUNING.usual_rounds);
            self.usual_change += (change.min(self.least_real()) - self.usual_change) / self.rounds;
        }
        let lasting = draw.min(self.latest());
        if change.is_finite() {
            self.most = Some(self.most.map_or(lasting, |most| most.max(lasting)));
        }
        self.past.push_back((now_s, draw));
        while self
            .past
            .pop_front_if(|old| old.0 < now_s - TUNING.memory_s)
            .is_some()
        {}
    }

    pub fn latest(&self) -> f64 {
        self.past.back().map_or(f64::NAN, |latest| latest.1)
    }

    /// A draw as a share of the highest yet. This one is no logarithm.
    pub fn share(&self, draw: f64) -> f64 {
        (draw - self.most.unwrap_or(draw)).exp()
    }

    /// The least draw from this time on.
    pub fn least_since(&self, time_s: f64) -> f64 {
        self.since(time_s).fold(f64::NAN, f64::min)
    }

    /// How the draw has changed from this time on. `None` if nothing shows that.
    pub fn change_since(&self, time_s: f64) -> Option<Change> {
        let (mut least, mut most, mut rise, mut fall) = (f64::MAX, f64::MIN, 0.0_f64, 0.0_f64);
        for draw in self.since(time_s) {
            draw.is_finite().then_some(())?;
            (least, most) = (least.min(draw), most.max(draw));
            (rise, fall) = (rise.max(draw - least), fall.max(most - draw));
        }
        Some(Change {
            has_risen: rise > self.least_real(),
            has_surged: rise > self.least_real() + TUNING.surge_share,
            has_fallen: fall > self.least_real(),
        })
    }

    fn since(&self, time_s: f64) -> impl Iterator<Item = f64> {
        let first = self.past.partition_point(|moment| moment.0 < time_s);
        self.past.range(first..).map(|moment| moment.1)
    }

    fn least_real(&self) -> f64 {
        TUNING.least_share + TUNING.real_deviations * self.usual_change
    }
}
