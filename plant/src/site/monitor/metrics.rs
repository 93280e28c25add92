//! A snapshot in Prometheus's text format.

use anyhow::Result;
use isobar_scenario::values::Time;
use prometheus::{CounterVec, GaugeVec, Opts, Registry, TextEncoder};

use super::{Fields, Snapshot};
use isobar_control::alarm::Kind;

/// A message's class and field, its metric, the factor between them, and the help text. A name
/// that ends in `_total` is a counter.
const METRICS: [(&str, &str, &str, f64, &str); 35] = [
    (
        "plant",
        "price",
        "isobar_energy_price",
        1.0,
        "The price of a kWh now.",
    ),
    (
        "plant",
        "bill",
        "isobar_bill",
        1.0,
        "Energy and the demand charge since the run began.",
    ),
    (
        "plant",
        "peak_kw",
        "isobar_peak_power_watts",
        1e3,
        "The highest power since the run began.",
    ),
    (
        "plant",
        "plan_age_s",
        "isobar_plan_age_seconds",
        1.0,
        "Since the measurements that the plan was made from.",
    ),
    (
        "plant",
        "plan_bill",
        "isobar_plan_bill",
        1.0,
        "What the plan expects to cost over its horizon.",
    ),
    (
        "plant",
        "demand_forecast_pct",
        "isobar_demand_forecast_ratio",
        0.01,
        "Demand as forecast, where 1 is the network file's.",
    ),
    (
        "pump",
        "planned_pct",
        "isobar_pump_planned_ratio",
        0.01,
        "Speed in the plan, where 1 is nominal.",
    ),
    (
        "tank",
        "planned_m",
        "isobar_tank_planned_meters",
        1.0,
        "The level that the plan expects.",
    ),
    (
        "plant",
        "round",
        "isobar_rounds_total",
        1.0,
        "Rounds since the run began.",
    ),
    (
        "plant",
        "timestamp_ms",
        "isobar_last_round_timestamp_seconds",
        1e-3,
        "When the latest round was published.",
    ),
    (
        "plant",
        "period_s",
        "isobar_period_seconds",
        1.0,
        "The expected time between published rounds.",
    ),
    (
        "plant",
        "round_time_ms",
        "isobar_round_duration_seconds",
        1e-3,
        "From measuring to commanding, in the latest round.",
    ),
    (
        "plant",
        "ignored_actions",
        "isobar_ignored_actions_total",
        1.0,
        "Messages from agents that were not used.",
    ),
    (
        "plant",
        "dropped_rows",
        "isobar_record_dropped_rows_total",
        1.0,
        "Rows of the record that were dropped while its disk was full or stalled.",
    ),
    (
        "plant",
        "twin_error_m",
        "isobar_twin_error_meters",
        1.0,
        "The model's largest pressure error.",
    ),
    (
        "plant",
        "certificate_days",
        "isobar_certificate_remaining_seconds",
        Time::DAY_S,
        "Until the first certificate that the plant has loaded expires, in whole days.",
    ),
    (
        "plant",
        "gap",
        "isobar_gap",
        1.0,
        "A game's gap to a robust correlated equilibrium.",
    ),
    (
        "node",
        "pressure_m",
        "isobar_node_pressure_meters",
        1.0,
        "Pressure head.",
    ),
    (
        "node",
        "setpoint_m",
        "isobar_node_setpoint_meters",
        1.0,
        "The set point, or the nearest pressure in the band.",
    ),
    (
        "node",
        "error_m",
        "isobar_node_error_meters",
        1.0,
        "Pressure less set point.",
    ),
    (
        "node",
        "estimate_m",
        "isobar_node_estimate_meters",
        1.0,
        "The plant's best guess at the pressure head now.",
    ),
    (
        "node",
        "age_s",
        "isobar_node_reading_age_seconds",
        1.0,
        "How long ago the reading was measured.",
    ),
    (
        "node",
        "model_error_m",
        "isobar_node_model_error_meters",
        1.0,
        "The latest reading \
     less what the model expected of it.",
    ),
    (
        "pump",
        "speed_pct",
        "isobar_pump_speed_ratio",
        0.01,
        "Speed read back, where 1 is nominal.",
    ),
    (
        "pump",
        "command_pct",
        "isobar_pump_command_ratio",
        0.01,
        "Speed commanded, where 1 is nominal.",
    ),
    (
        "pump",
        "flow_lps",
        "isobar_pump_flow_cubic_meters_per_second",
        1e-3,
        "Flow.",
    ),
    (
        "pump",
        "power_kw",
        "isobar_pump_power_watts",
        1e3,
        "Power drawn.",
    ),
    (
        "pump",
        "energy_kwh",
        "isobar_pump_energy_joules_total",
        3.6e6,
        "Energy since the run began.",
    ),
    (
        "pump",
        "overrides",
        "isobar_pump_overrides_total",
        1.0,
        "Rounds in which the guard chose the speed.",
    ),
    (
        "tank",
        "level_m",
        "isobar_tank_level_meters",
        1.0,
        "Water level.",
    ),
    (
        "tank",
        "inflow_lps",
        "isobar_tank_inflow_cubic_meters_per_second",
        1e-3,
        "Inflow, negative while it drains.",
    ),
    (
        "agent",
        "online",
        "isobar_agent_online",
        1.0,
        "1 while the agent is connected and answering.",
    ),
    (
        "agent",
        "regret",
        "isobar_agent_regret",
        1.0,
        "The agent's own estimate of its regret.",
    ),
    (
        "agent",
        "missed_deadlines",
        "isobar_agent_missed_deadlines_total",
        1.0,
        "Rounds with no valid answer.",
    ),
    (
        "agent",
        "action",
        "isobar_agent_action",
        1.0,
        "The latest action, from 0.",
    ),
];

pub fn encode(site: &str, snapshot: &Snapshot) -> Result<String> {
    let registry = Registry::new();
    for (class, field, name, factor, help) in METRICS {
        let (labels, items): (&[&str], &[Fields]) = match class {
            "plant" => (&[], std::slice::from_ref(&snapshot.plant)),
            _ => (&[class], snapshot.class(class)),
        };
        let options = Opts::new(name, help).const_label("site", site);
        let values = items.iter().filter_map(|item| {
            Some((
                vec![item.text("id"); labels.len()],
                item.get(field)? * factor,
            ))
        });
        if name.ends_with("_total") {
            let counters = CounterVec::new(options, labels)?;
            values.for_each(|(labels, value)| counters.with_label_values(&labels).inc_by(value));
            registry.register(Box::new(counters))?;
        } else {
            let gauges = GaugeVec::new(options, labels)?;
            values.for_each(|(labels, value)| gauges.with_label_values(&labels).set(value));
            registry.register(Box::new(gauges))?;
        }
    }
    let alarms = GaugeVec::new(
        Opts::new("isobar_alarms", "Active alarms of each kind.").const_label("site", site),
        &["kind"],
    )?;
    for (_, kind) in Kind::ALL {
        alarms
            .with_label_values(&[kind])
            .set(snapshot.alarms.get(kind).unwrap_or(0.0));
    }
    registry.register(Box::new(alarms))?;
    Ok(TextEncoder::new().encode_to_string(&registry.gather())?)
}
