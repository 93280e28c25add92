//! Every number by which `plant init` turns a survey into a scenario.
//!
//! The weights and the tank rules were tuned on Net1, Net3, C-Town and L-Town. Costs are given as
//! shares of a typical pump's power, so that they scale with the network.

/// What differs between a network with tanks and one without.
#[derive(Clone, Copy)]
pub struct Defaults {
    pub round_s: u64,
    /// What a change of speed must save.
    pub move_share: f64,
    /// What an error of 1 m at a node costs.
    pub weight_share: f64,
    pub step: f64,
    pub ramp: f64,
}

/// Pumps set the pressure directly, so they act often and finely. The shares give the built-in
/// scenario's kind of weights for its 30 kW pumps.
const WITHOUT_TANKS: Defaults = Defaults {
    round_s: 10,
    move_share: 0.035,
    weight_share: 0.07,
    step: 0.01,
    ramp: 0.03,
};
/// Levels move slowly, and one step changes the cost little. Leaving the band must outweigh power.
const WITH_TANKS: Defaults = Defaults {
    round_s: 300,
    move_share: 0.002,
    weight_share: 1.0,
    step: 0.02,
    ramp: 0.04,
};

/// How the pumps are led.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// They hold the pressure themselves.
    Direct,
    /// They keep tanks at target levels.
    Levels,
    /// They follow a rolling plan.
    Planned,
}

impl Style {
    pub fn defaults(self) -> Defaults {
        match self {
            Self::Direct => WITHOUT_TANKS,
            Self::Levels | Self::Planned => WITH_TANKS,
        }
    }
}

isobar_host::tuning! {
    /// A plan keeps a margin of a few rounds' flow in each tank. Where pumps fill over this share
    /// of a zone's storage in a round, rounds are halved, or the margin would take too much of it.
    most_filled_in_a_round: f64 = 0.05,
    /// What a start or stop must save, so that a pump is not switched for a trifle.
    switch_share: f64 = 0.05,
    /// Keeps the weights above zero where no pump draws any power.
    least_typical_kw: f64 = 0.1,
    /// Each node is a column in the record and a topic, so only the most critical are proposed.
    max_nodes: usize = 32,
    /// A set point is what the file gives for all but this share of the time, which skips
    /// transients.
    setpoint_quantile: f64 = 0.02,
    /// Under this, a tap on an upper floor runs dry.
    least_setpoint_m: f64 = 5.0,
    /// A set point is never proposed above this: more pressure means more leaks.
    ample_m: f64 = 30.0,
    /// The file is under a band's lower end for this share of the time.
    band_quantile: f64 = 0.1,
    /// A band ends this far over the file's highest pressure, since only its lower end should bind.
    band_headroom_m: f64 = 10.0,
    /// A plan may run pumps together that the file never does.
    planned_headroom_m: f64 = 30.0,
    /// The widest band that a scenario accepts.
    widest_band_m: [f64; 2] = [-100.0, 2000.0],
    /// The highest lower end that leaves room under the top of that band.
    highest_floor_m: f64 = 1000.0,
    /// Where demand depends on pressure, a set point is this far over the required pressure, since
    /// agents hold it only to within a metre.
    over_required_m: f64 = 1.0,
    /// A fall in pressure of less than this may be the solver's.
    slight_m: f64 = 0.3,
    /// The greatest weight that a scenario accepts.
    heaviest: f64 = 1e9,
    /// The cost rises before the band is left, or the balance with power would lie outside it.
    band_margin_m: f64 = 2.0,
    /// Long enough for steady pumping, and short enough to refill a tank within a night.
    look_ahead_h: f64 = 2.0,
    /// A tank with less depth than this stores nothing, and gets no target.
    least_depth_m: f64 = 0.1,
    /// A tank's usual level is a little over its median, so that agents keep as much water as the
    /// file.
    usual_level_quantile: f64 = 0.6,
    /// The share of a tank's depth by which it settles under its target.
    sag: f64 = 0.1,
    /// No target is under this share of the depth, even where the file lets a tank run low.
    least_target_share: f64 = 0.4,
    /// The hard minimum is the file's lowest level, kept within these shares of the depth.
    reserve_shares: [f64; 2] = [0.05, 0.15],
    /// Under a plan, a tank keeps the file's lowest level, but has this share of its depth to work in.
    least_working_share: f64 = 0.2,
    /// One that the file empties, or fills by a valve, keeps this share of its depth at most.
    planned_reserve: f64 = 0.1,
    /// It is also under the file's lowest level by this share, as a valve may open only there.
    reserve_of_lowest: f64 = 0.6,
    /// A source may give this share of all the water delivered more than it does under the file.
    source_allowance: f64 = 0.005,
    /// Half of the last digit written, so that rounding never lifts a target over the tank's top.
    rounding_m: f64 = 0.005,
    /// Water in a tank that lies lower than its source still cost about this much lift in friction.
    least_lift_m: f64 = 10.0,
    /// The kW to lift 1 L/s by 1 m at 70% efficiency.
    kw_per_lps_m: f64 = 9.81e-3 / 0.7,
    /// Keeps a pump that never delivers from a division by zero.
    trickle_lps: f64 = 1e-3,
    /// Under half speed a motor cools badly, and the pump curves no longer hold.
    slowest_speed: f64 = 0.5,
    /// The lowest speed that a scenario accepts.
    least_speed: f64 = 0.05,
    /// The highest speed that a scenario accepts.
    fastest_speed: f64 = 2.0,
    /// A pump may go this much slower than the survey found: once others slow down, it meets less
    /// head.
    speed_allowance: f64 = 0.1,
    /// A pump still counts as delivering at this share of its flow at nominal speed.
    delivering_share: f64 = 0.1,
    /// Under this share of that flow, it heats the water in its casing.
    least_flow_share: f64 = 0.05,
    /// How far past its usual flow a pump may be pushed.
    run_out: f64 = 1.2,
    /// No limit on flow is written smaller than this, since a scenario refuses zero.
    least_flow_limit_lps: f64 = 0.01,
    /// Pump makers allow three to five starts an hour, with minutes of rest.
    switching: &'static str = "{ min_run_s = 600, min_rest_s = 600, starts_per_hour = 3 }",
    /// After this long, a file's first levels no longer show in its tanks.
    settling_s: u64 = 2 * isobar_host::clock::DAY_S,
}
