//! What the pumps use, and what it costs.

use isobar_host::clock::DAY_S;
use isobar_hydraulics::Duty;
use isobar_scenario::tariff::Tariff;

/// What some pumps do for a while.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PumpStep {
    /// When it begins, in seconds into the network file's run.
    pub time_s: u64,
    /// How long it lasts.
    pub length_s: u64,
    /// One for each pump.
    pub duties: Vec<Duty>,
}

impl PumpStep {
    /// A step.
    pub fn new(time_s: u64, length_s: u64, duties: Vec<Duty>) -> Self {
        Self {
            time_s,
            length_s,
            duties,
        }
    }
}

/// One pump's totals.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct PumpUse {
    /// Its energy.
    pub kwh: f64,
    /// What it has lifted.
    pub pumped_m3: f64,
    /// What its energy cost, if it has a price.
    pub cost: Option<f64>,
}

impl PumpUse {
    fn add(&mut self, other: Self) {
        self.kwh += other.kwh;
        self.pumped_m3 += other.pumped_m3;
        self.cost = other
            .cost
            .map(|cost| cost + self.cost.unwrap_or(0.0))
            .or(self.cost);
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Starts {
    is_running: Option<bool>,
    total: u64,
    /// The day of the run, and the starts in it.
    today: (u64, u64),
    most_in_a_day: u64,
}

impl Starts {
    fn see(&mut self, time_s: u64, is_running: bool) {
        if self.is_running.replace(is_running) == Some(false) && is_running {
            let day = time_s / DAY_S;
            self.today = (
                day,
                if self.today.0 == day {
                    self.today.1 + 1
                } else {
                    1
                },
            );
            self.total += 1;
            self.most_in_a_day = self.most_in_a_day.max(self.today.1);
        }
    }
}

/// The running totals of all the pumps that are known: in a simulation, every one in the network.
#[derive(Debug, Clone, Default)]
pub struct Bill {
    /// Each pump's place among the network's links, if there is a network.
    links: Vec<Option<usize>>,
    totals: Vec<PumpUse>,
    latest: Vec<PumpUse>,
    starts: Vec<Starts>,
    peak_kw: f64,
    /// The month of the latest step, and the highest power in it.
    month_peak_kw: ((i16, i8), f64),
    demand_charge: f64,
}

impl Bill {
    /// An empty bill for the pumps at these places among the network's links.
    pub fn new(links: Vec<Option<usize>>) -> Self {
        Self {
            totals: vec![PumpUse::default(); links.len()],
            latest: vec![PumpUse::default(); links.len()],
            starts: vec![Starts::default(); links.len()],
            links,
            ..Self::default()
        }
    }

    /// Adds the steps of one round. A value that could not be read counts as nothing.
    pub fn add(&mut self, steps: &[PumpStep], tariff: &Tariff) {
        self.latest.fill(PumpUse::default());
        for step in steps {
            let hours = step.length_s as f64 / 3600.0;
            for (pump, duty) in step.duties.iter().enumerate() {
                let kwh = duty.power_kw.max(0.0) * hours;
                let price = tariff.mean_price(self.links[pump], step.time_s, step.length_s);
                let used = PumpUse {
                    kwh,
                    pumped_m3: duty.flow_lps.max(0.0) * 3.6 * hours,
                    cost: price.map(|price| price * kwh),
                };
                self.latest[pump].add(used);
                self.totals[pump].add(used);
                if duty.speed.0.is_finite() {
                    self.starts[pump].see(step.time_s, duty.speed.is_running());
                }
            }
            let kw = total_kw(&step.duties);
            self.peak_kw = self.peak_kw.max(kw);
            if tariff.demand_charge() > 0.0 {
                let (month, (before, peak_kw)) = (tariff.month(step.time_s), self.month_peak_kw);
                self.month_peak_kw = (month, if month == before { peak_kw.max(kw) } else { kw });
            }
        }
        self.demand_charge = tariff.demand_charge() * self.peak_kw;
    }

    /// Each pump's place among the network's links, and its totals.
    pub fn pumps(&self) -> impl Iterator<Item = (Option<usize>, PumpUse)> {
        self.links.iter().copied().zip(self.totals.iter().copied())
    }

    /// What the pump at this place in [`Self::pumps`] used in the latest round.
    pub fn latest(&self, pump: usize) -> PumpUse {
        self.latest[pump]
    }

    /// What all pumps have used.
    pub fn total(&self) -> PumpUse {
        let mut total = PumpUse::default();
        self.totals.iter().for_each(|&pump| total.add(pump));
        total
    }

    /// The highest power of all pumps together.
    pub fn peak_kw(&self) -> f64 {
        self.peak_kw
    }

    /// The same within the present month, if there is a demand charge: power up to it is paid for.
    pub fn month_peak_kw(&self) -> f64 {
        self.month_peak_kw.1
    }

    /// The charge on the peak. As in EPANET, it is made once for a run.
    pub fn demand_charge(&self) -> f64 {
        self.demand_charge
    }

    /// Energy and the demand charge together, if anything has a price.
    pub fn money(&self) -> Option<f64> {
        let charge = (self.demand_charge > 0.0).then_some(self.demand_charge);
        self.total()
            .cost
            .map(|cost| cost + self.demand_charge)
            .or(charge)
    }

    /// The starts of all pumps.
    pub fn starts(&self) -> u64 {
        self.starts.iter().map(|starts| starts.total).sum()
    }

    /// The most starts of one pump in one day of the run.
    pub fn most_starts_in_a_day(&self) -> u64 {
        let counts = self.starts.iter().map(|starts| starts.most_in_a_day);
        counts.max().unwrap_or(0)
    }
}

/// What these pumps draw together. One whose power is not known counts as nothing.
pub fn total_kw(pumps: &[Duty]) -> f64 {
    pumps.iter().map(|duty| duty.power_kw.max(0.0)).sum()
}
