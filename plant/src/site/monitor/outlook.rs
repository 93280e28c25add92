//! The plan from now on, as the live page draws it.

use isobar_control::zone::Zone;
use serde_json::{Value, json};

use crate::site::record::trace::SHOWN;

/// Prices are given at this many times.
const PRICES: u64 = 96;

/// Times are seconds from now. Null with no plan.
pub fn plan(zone: &Zone) -> Value {
    let Some(plan) = zone.plan() else {
        return Value::Null;
    };
    let now_s = zone.model_time_s();
    let length_s = plan.end_s.saturating_sub(now_s);
    let ahead = |changes: &Vec<(u64, isobar_hydraulics::Speed)>| -> Value {
        changes
            .iter()
            .map(|(time_s, speed)| json!([time_s.saturating_sub(now_s), speed.0]))
            .collect()
    };
    // On the clock's own steps, so that the bands do not creep as time passes.
    let step_s = length_s.div_ceil(PRICES).next_multiple_of(900).max(900);
    let times_s = (now_s / step_s * step_s..plan.end_s).step_by(step_s as usize);
    let prices = times_s.filter_map(|time_s| {
        Some(json!([
            time_s.saturating_sub(now_s),
            zone.price_at(time_s)?
        ]))
    });
    json!({
        "length_s": length_s,
        "pumps": plan.changes.iter().take(SHOWN).map(ahead).collect::<Value>(),
        "prices": prices.collect::<Value>(),
        "breach": plan.breaches.first().map(|breach| &breach.what),
    })
}
