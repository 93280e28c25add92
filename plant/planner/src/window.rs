//! What a rehearsal records of each hour or so.

use std::ops::Range;

use isobar_hydraulics::{Conditions, Metres};

/// The closest that something came to its limit.
#[derive(Debug, Clone, Copy)]
pub struct Closest {
    /// Negative past the limit.
    pub room_m: f64,
    pub time_s: u64,
    /// For a pressure: the node, and whether the limit is its upper one.
    pub node: usize,
    pub is_upper: bool,
}

impl Closest {
    pub const FAR: Self = Self {
        room_m: f64::INFINITY,
        time_s: 0,
        node: 0,
        is_upper: false,
    };

    pub fn see(&mut self, room_m: f64, time_s: u64) {
        if room_m < self.room_m {
            (self.room_m, self.time_s) = (room_m, time_s);
        }
    }
}

/// Ticks in which no pump changes.
pub struct Piece {
    pub ticks: Range<usize>,
    /// The instant that it begins with.
    pub start: Conditions,
}

/// About an hour of a rehearsal.
pub struct Window {
    pub pieces: Vec<Piece>,
    /// The solver's iterations for it.
    pub iterations: u64,
    pub cost: f64,
    pub peak_kw: f64,
    /// Each tank's level at its end.
    pub levels: Vec<Metres>,
    /// Each store's water at its end.
    pub volumes_m3: Vec<f64>,
    /// For each tank, against its reserve.
    pub reserves: Vec<Closest>,
    /// For each interlock, while any of its pumps runs.
    pub interlocks: Vec<Closest>,
    pub pressure: Closest,
    /// Pump-hours off their curves.
    pub strain_h: f64,
    pub unsolved_h: f64,
    /// For each tank, how long it was full, and its highest flows.
    pub full_h: Vec<f64>,
    pub most_inflow_m3_h: Vec<f64>,
    pub most_outflow_m3_h: Vec<f64>,
}

impl Window {
    /// Whether water or pressure is past a limit, or within its margin.
    pub fn is_past_a_limit(&self) -> bool {
        let of_tanks = self.reserves.iter().chain(&self.interlocks);
        of_tanks
            .chain([&self.pressure])
            .any(|closest| closest.room_m < 0.0)
    }
}
