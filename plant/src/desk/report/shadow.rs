//! The first part of a shadow run's report.

use std::fmt::Write;

use anyhow::Result;
use isobar_hydraulics::Solution;

use super::chart::{Axis, Curve, figure_over};
use super::{CHARTED, Page, escape, network};
use crate::site::record::Shadow;
use crate::site::record::trace::Trace;

impl Page {
    pub(super) fn shadow(&mut self, shadow: Shadow<'_>, trace: &Trace) -> Result<()> {
        let class = match shadow
            .findings
            .saving
            .as_ref()
            .map(|saving| saving.range_pct)
        {
            Some([low, _]) if low > 0.0 => "saves",
            Some([_, high]) if high < 0.0 => "worse",
            _ => "same",
        };
        let headline = escape(&shadow.headline());
        write!(self.0, "<div class=\"verdict {class}\"><p>{headline}</p>")?;
        self.list(&shadow.doubts())?;
        self.0 += "</div>";
        if shadow.findings.hours == 0.0 {
            return Ok(());
        }
        let notes = [
            "A miss is a reading, less what was expected of it before it came. With no model, \
             each reading is expected to repeat the last.",
            "Nothing was written to the pumps. Isobar's rows and lines come from the model.",
            "A node is low when it is over 2 m under its target.",
        ];
        for ((title, table), note) in shadow.tables().iter().zip(notes) {
            writeln!(self.0, "<h2>{}</h2>", escape(title))?;
            self.note(note)?;
            self.table(table)?;
        }
        self.section("Side by side", &charts(shadow, trace)?)?;
        if !trace.tanks.is_empty() {
            self.note(
                "Each plan starts from the measured levels, so Isobar's jump between plans.",
            )?;
        }
        self.0 += "<h2>The run as measured, under the present control</h2>";
        Ok(())
    }
}

fn charts(shadow: Shadow<'_>, trace: &Trace) -> Result<String> {
    let (moments, prices) = (&shadow.findings.timeline, network::prices(trace));
    let chart = |title: &str, unit: &str, value: &dyn Fn(&Solution) -> f64| {
        let hours = || moments.iter().map(|moment| moment.time_s / 3600.0);
        let present = moments.iter().map(|moment| value(&moment.present));
        let isobar = moments.iter().map(|moment| value(&moment.isobar));
        let curves = [
            Curve::line("Isobar, by the model", hours().zip(isobar)),
            Curve::line("present control", hours().zip(present)),
        ];
        figure_over(&prices, title, Axis::Hours, unit, &curves)
    };
    let mut html = chart("Power of all pumps", "kW", &Solution::power_kw)?;
    for (node, id) in trace.nodes.iter().enumerate().take(CHARTED) {
        let title = format!("Pressure at {id}");
        html += &chart(&title, "m", &|state| state.pressures[node].0)?;
    }
    for (pump, (id, _)) in trace.players.iter().enumerate().take(CHARTED) {
        let title = format!("Speed of {id}");
        html += &chart(&title, "speed", &|state| state.pumps[pump].speed.0)?;
    }
    for (tank, id) in trace.tanks.iter().enumerate().take(CHARTED) {
        let title = format!("Level of tank {id}");
        html += &chart(&title, "m", &|state| state.tanks[tank].level.0)?;
    }
    Ok(html)
}
