//! Where the water of a simulated network goes, and at what pressure.

use std::sync::Arc;

use isobar_hydraulics::{Metres, Network, Snapshot};

/// A tank that gives less than this is standing still.
const LEAST_DRAW_LPS: f64 = 0.01;

/// A tank this near its lowest level is empty.
pub const EMPTY: Metres = Metres(0.01);

/// No real pipe has less pressure than this.
pub const CUT_OFF: Metres = Metres(-100.0);

/// The lowest that a pressure has been.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Lowest {
    /// The place among the network's nodes.
    pub node: usize,
    /// Infinite until an instant has been solved.
    pub pressure_m: f64,
    /// When.
    pub time_s: u64,
}

impl Lowest {
    /// Whether the consumer was cut off from all water. EPANET then gives it an absurd pressure.
    pub fn is_cut_off(&self) -> bool {
        self.pressure_m < CUT_OFF.0
    }
}

/// One tank's run.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct TankAccount {
    /// Its level at the start.
    pub first: Metres,
    /// Its level at the end.
    pub last: Metres,
    /// Its lowest level.
    pub lowest: Metres,
    /// Its highest.
    pub highest: Metres,
    /// When it first ran empty, if it did.
    pub emptied_s: Option<u64>,
    /// What ran over its top.
    pub spilled_m3: f64,
    /// What it has given while it fell, and for how long.
    pub drawn_m3: f64,
    drawn_s: u64,
}

impl TankAccount {
    /// Its mean outflow while it fell, in m³ an hour, if it ever did.
    pub fn draw_m3_h(&self) -> Option<f64> {
        (self.drawn_s > 0).then(|| self.drawn_m3 * 3600.0 / self.drawn_s as f64)
    }
}

/// The running totals of a simulation.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct WaterAccount {
    /// The network.
    pub network: Arc<Network>,
    /// The time so far.
    pub seconds: u64,
    /// The part of it for which the solver found no answer. Its pressures count for nothing.
    pub unsolved_s: u64,
    /// What consumers have received.
    pub delivered_m3: f64,
    /// What has left through emitters and leaking pipes, if the network's file has any.
    pub leaked_m3: Option<f64>,
    /// One for each consumer.
    pub consumers: Vec<Lowest>,
    /// The lowest pressure of any consumer in the latest round.
    pub latest_lowest_m: f64,
    /// One for each tank.
    pub tanks: Vec<TankAccount>,
    /// What has flowed into each reservoir, net.
    pub reservoirs_m3: Vec<f64>,
    /// The fastest that each of the network's pumps has turned.
    pub fastest: Vec<f64>,
}

impl WaterAccount {
    /// An account of a network whose tanks stand at these levels.
    pub fn new(network: &Arc<Network>, levels: &[Metres]) -> Self {
        let consumer = |node| Lowest {
            node,
            pressure_m: f64::INFINITY,
            time_s: 0,
        };
        let tank = |&level: &Metres| TankAccount {
            first: level,
            last: level,
            lowest: level,
            highest: level,
            ..TankAccount::default()
        };
        Self {
            network: Arc::clone(network),
            seconds: 0,
            unsolved_s: 0,
            delivered_m3: 0.0,
            leaked_m3: network.has_leaks().then_some(0.0),
            consumers: network.consumers().map(consumer).collect(),
            latest_lowest_m: f64::NAN,
            tanks: levels.iter().map(tank).collect(),
            reservoirs_m3: vec![0.0; network.reservoirs().len()],
            fastest: vec![0.0; network.pumps().count()],
        }
    }

    /// Adds a hydraulic step that begins at this instant.
    pub fn add(&mut self, now: &Snapshot, time_s: u64, length_s: u64) {
        // NaN adds nothing.
        let m3 = |lps: f64| {
            if lps.is_finite() {
                lps * length_s as f64 / 1000.0
            } else {
                0.0
            }
        };
        self.seconds += length_s;
        self.delivered_m3 += m3(now.delivered_lps);
        self.leaked_m3 = self.leaked_m3.map(|so_far| so_far + m3(now.leaked_lps));
        for (total, &lps) in self.reservoirs_m3.iter_mut().zip(&now.reservoirs_lps) {
            *total += m3(lps);
        }
        for (fastest, duty) in self.fastest.iter_mut().zip(&now.pumps) {
            *fastest = fastest.max(duty.speed.0);
        }
        for (tank, storage) in now.tanks.iter().enumerate() {
            self.see_level(tank, storage.level, time_s);
            if storage.inflow_lps < -LEAST_DRAW_LPS {
                self.tanks[tank].drawn_m3 += m3(-storage.inflow_lps);
                self.tanks[tank].drawn_s += length_s;
            }
            // A full tank that may not overflow shuts its inlet.
            if storage.level.0 >= self.network.tanks[tank].max_level.0 - 1e-6 {
                self.tanks[tank].spilled_m3 += m3(storage.inflow_lps.max(0.0));
            }
        }
        if !now.converged {
            self.unsolved_s += length_s;
            return;
        }
        for consumer in &mut self.consumers {
            let pressure_m = now.pressures_m[consumer.node];
            self.latest_lowest_m = self.latest_lowest_m.min(pressure_m);
            if pressure_m < consumer.pressure_m {
                (consumer.pressure_m, consumer.time_s) = (pressure_m, time_s);
            }
        }
    }

    /// Takes the levels that the last step has led to.
    pub fn close(&mut self, levels: &[Metres], time_s: u64) {
        for (tank, &level) in levels.iter().enumerate() {
            self.see_level(tank, level, time_s);
        }
    }

    fn see_level(&mut self, tank: usize, level: Metres, time_s: u64) {
        let (account, floor) = (&mut self.tanks[tank], self.network.tanks[tank].min_level);
        account.last = level;
        account.lowest.0 = account.lowest.0.min(level.0);
        account.highest.0 = account.highest.0.max(level.0);
        if level < floor + EMPTY {
            account.emptied_s.get_or_insert(time_s);
        }
    }

    /// The consumer that has had the lowest pressure.
    pub fn lowest(&self) -> Option<Lowest> {
        let all = self.consumers.iter().copied();
        let solved = all.filter(|consumer| consumer.pressure_m.is_finite());
        solved.min_by(|a, b| a.pressure_m.total_cmp(&b.pressure_m))
    }

    /// The lowest pressure at a node, if it has consumers.
    pub fn lowest_at(&self, node: usize) -> Option<f64> {
        let place = self
            .consumers
            .binary_search_by_key(&node, |consumer| consumer.node);
        place.ok().map(|place| self.consumers[place].pressure_m)
    }

    /// What a tank has gained since the start.
    pub fn gained_m3(&self, tank: usize) -> f64 {
        let TankAccount { first, last, .. } = self.tanks[tank];
        self.network.volume_m3(tank, last) - self.network.volume_m3(tank, first)
    }

    /// What all tanks have gained.
    pub fn all_gained_m3(&self) -> f64 {
        (0..self.tanks.len()).fold(0.0, |sum, tank| sum + self.gained_m3(tank))
    }
}
