//! What can befall a site, and what a failed sensor then shows.

/// A sensor, by its place among its kind.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Sensor {
    Level(usize),
    Pressure(usize),
    Flow(usize),
    Power(usize),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shows {
    Nothing,
    /// Its last value, to the bit.
    Frozen,
    /// Its last value, with its usual noise.
    FrozenWithNoise,
    Only(f64),
    /// So much more: in metres or, for a meter, as a share.
    Jump(f64),
    /// So much more in each hour.
    Drift(f64),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Failure {
    None,
    Sensor(Sensor, Shows),
    NoBroker,
    NoAgent(usize),
    Trip(usize),
    StopKey(usize),
    PowerCut,
    /// Demand falls to 2%.
    QuietNight,
    /// The drives stop by themselves at a low flow, until pressure falls.
    SleepMode,
    /// The drives give their speed on this scale.
    SpeedScale(f64),
    /// One reply in a hundred is exception 06.
    Busy,
    /// No failure, but a real fire of so many L/s.
    Fire(f64),
}

impl Failure {
    /// Whether it moves the water at once, so that no control could keep a limit for a moment.
    pub fn is_a_shock(self) -> bool {
        matches!(
            self,
            Self::Trip(_) | Self::StopKey(_) | Self::PowerCut | Self::QuietNight | Self::Fire(_)
        )
    }
}

impl Shows {
    /// What a sensor reads `hours` after it failed, when it `was` at some value.
    pub fn value(self, truth: f64, noise: f64, was: f64, hours: f64, is_meter: bool) -> f64 {
        let unit = if is_meter { truth } else { 1.0 };
        match self {
            Self::Nothing => f64::NAN,
            Self::Frozen => was,
            Self::FrozenWithNoise => was + noise,
            Self::Only(value) => value,
            Self::Jump(by) => truth + noise + by * unit,
            Self::Drift(rate) => truth + noise + rate * hours * unit,
        }
    }
}
