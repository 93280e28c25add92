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
pub const WITHOUT_TANKS: Defaults = Defaults {
    round_s: 10,
    move_share: 0.035,
    weight_share: 0.07,
    step: 0.01,
    ramp: 0.03,
};
/// Levels move slowly, and one step changes the cost little. Leaving the band must outweigh power.
pub const WITH_TANKS: Defaults = Defaults {
    round_s: 300,
    move_share: 0.002,
    weight_share: 1.0,
    step: 0.02,
    ramp: 0.04,
};

pub fn defaults(has_stores: bool) -> Defaults {
    if has_stores {
        WITH_TANKS
    } else {
        WITHOUT_TANKS
    }
}

/// A plan keeps a margin of a few rounds' flow in each tank. Where pumps fill over this share of a
/// zone's storage in a round, rounds are halved, or the margin would take too much of it.
pub const MOST_FILLED_IN_A_ROUND: f64 = 0.05;

/// What a start or stop must save, so that a pump is not switched for a trifle.
pub const SWITCH_SHARE: f64 = 0.05;
/// Keeps the weights above zero where no pump draws any power.
pub const LEAST_TYPICAL_KW: f64 = 0.1;

/// Each node is a column in the record and a topic, so only the most critical are proposed.
pub const MAX_NODES: usize = 32;
/// A set point is what the file gives for all but this share of the time, which skips transients.
pub const SETPOINT_QUANTILE: f64 = 0.02;
/// Under this, a tap on an upper floor runs dry.
pub const LEAST_SETPOINT_M: f64 = 5.0;
/// A set point is never proposed above this: more pressure means more leaks.
pub const AMPLE_M: f64 = 30.0;
/// The file is under a band's lower end for this share of the time.
pub const BAND_QUANTILE: f64 = 0.1;
/// A band ends this far over the file's highest pressure, since only its lower end should bind.
pub const BAND_HEADROOM_M: f64 = 10.0;
/// A plan may run pumps together that the file never does.
pub const PLANNED_HEADROOM_M: f64 = 30.0;
/// The widest band that a scenario accepts, and a lower end that leaves room under its top.
pub const WIDEST_BAND_M: [f64; 2] = [-100.0, 2000.0];
pub const HIGHEST_FLOOR_M: f64 = 1000.0;
/// Where demand depends on pressure, a set point is this far over the required pressure, since
/// agents hold it only to within a metre.
pub const OVER_REQUIRED_M: f64 = 1.0;
/// A fall in pressure of less than this may be the solver's.
pub const SLIGHT_M: f64 = 0.3;
/// The greatest weight that a scenario accepts.
pub const HEAVIEST: f64 = 1e9;
/// The cost rises before the band is left, or the balance with power would lie outside it.
pub const BAND_MARGIN_M: f64 = 2.0;

/// Long enough for steady pumping, and short enough to refill a tank within a night.
pub const LOOK_AHEAD_H: f64 = 2.0;
/// A tank with less depth than this stores nothing, and gets no target.
pub const LEAST_DEPTH_M: f64 = 0.1;
/// A tank's usual level is a little over its median, so that agents keep as much water as the file.
pub const USUAL_LEVEL_QUANTILE: f64 = 0.6;
/// The share of a tank's depth by which it settles under its target.
pub const SAG: f64 = 0.1;
/// No target is under this share of the depth, even where the file lets a tank run low.
pub const LEAST_TARGET_SHARE: f64 = 0.4;
/// The hard minimum is the file's lowest level, kept within these shares of the depth.
pub const RESERVE_SHARES: [f64; 2] = [0.05, 0.15];
/// Under a plan it is this share of the depth, or this share of the file's lowest level if that is
/// less. A valve that stays with the file may open only at that level.
pub const PLANNED_RESERVE: f64 = 0.1;
pub const RESERVE_OF_LOWEST: f64 = 0.6;
/// A source may give this share of all the water delivered more than it does under the file.
pub const SOURCE_ALLOWANCE: f64 = 0.005;
/// Half of the last digit written, so that rounding never lifts a target over the tank's top.
pub const ROUNDING_M: f64 = 0.005;
/// Water in a tank that lies lower than its source still cost about this much lift in friction.
pub const LEAST_LIFT_M: f64 = 10.0;
/// The kW to lift 1 L/s by 1 m at 70% efficiency.
pub const KW_PER_LPS_M: f64 = 9.81e-3 / 0.7;
/// Keeps a pump that never delivers from a division by zero.
pub const TRICKLE_LPS: f64 = 1e-3;

/// Under half speed a motor cools badly, and the pump curves no longer hold.
pub const SLOWEST_SPEED: f64 = 0.5;
/// The lowest and highest speeds that a scenario accepts.
pub const LEAST_SPEED: f64 = 0.05;
pub const FASTEST_SPEED: f64 = 2.0;
/// A pump may go this much slower than the survey found: once others slow down, it meets less head.
pub const SPEED_ALLOWANCE: f64 = 0.1;
/// A pump still counts as delivering at this share of its flow at nominal speed.
pub const DELIVERING_SHARE: f64 = 0.1;
/// Under this share of that flow, it heats the water in its casing.
pub const LEAST_FLOW_SHARE: f64 = 0.05;
/// How far past its usual flow a pump may be pushed.
pub const RUN_OUT: f64 = 1.2;
/// No limit on flow is written smaller than this, since a scenario refuses zero.
pub const LEAST_FLOW_LIMIT_LPS: f64 = 0.01;
/// Pump makers allow three to five starts an hour, with minutes of rest.
pub const SWITCHING: &str = "{ min_run_s = 600, min_rest_s = 600, starts_per_hour = 3 }";
/// After this long, a file's first levels no longer show in its tanks.
pub const SETTLING_S: u64 = 2 * 86_400;
