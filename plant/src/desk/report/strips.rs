//! When each pump runs under each controller, over the tariff.

use std::fmt::Write;

use anyhow::Result;

use super::chart::{colour, dear_spans, legend_entry, price_legend};
use super::{escape, network};
use crate::desk::study::Results;

const WIDTH: f64 = 1120.0;
/// Room for the pumps' names, and at the right for the last hour.
const LEFT: f64 = 130.0;
const RIGHT: f64 = 20.0;
const BAR: f64 = 11.0;
const GAP: f64 = 9.0;
const NAME_LETTERS: usize = 16;

/// A `<figure>`, or nothing if no pump ever stops.
pub fn running(results: &Results) -> Result<String> {
    let traces = || results.0.iter().map(|runs| &runs[0].trace);
    let first = &results.0[0][0].trace;
    let ever_stops = traces()
        .flat_map(|trace| &trace.timeline)
        .any(|point| point.speeds.iter().any(|speed| speed.min == 0.0));
    let [start, second, ..] = &first.timeline[..] else {
        return Ok(String::new());
    };
    if !ever_stops {
        return Ok(String::new());
    }
    let (from_h, point_h) = (
        start.time_s / 3600.0,
        (second.time_s - start.time_s) / 3600.0,
    );
    let hours = point_h * first.timeline.len() as f64;
    let x = |hour: f64| LEFT + (hour - from_h) / hours * (WIDTH - LEFT - RIGHT);
    let row = BAR * results.0.len() as f64 + GAP;
    let bottom = row * first.players.len() as f64 + GAP;

    let mut svg = format!(
        "<svg viewBox=\"0 0 {WIDTH} {}\" font-size=\"13\" font-family=\"sans-serif\" \
         fill=\"#333a45\">",
        bottom + 38.0
    );
    let prices = network::prices(first);
    for (from, to, strength) in dear_spans(&prices) {
        write!(
            svg,
            "<rect x=\"{:.1}\" width=\"{:.1}\" height=\"{bottom}\" fill=\"#e69f00\" \
             opacity=\"{strength:.2}\"/>",
            x(from),
            x(to) - x(from)
        )?;
    }
    let step_h = [0.25, 1.0, 3.0, 6.0, 12.0, 24.0, 168.0, 720.0]
        .into_iter()
        .find(|step| hours / step <= 14.0)
        .unwrap_or(hours);
    for hour in (0..)
        .map(|tick| f64::from(tick) * step_h)
        .take_while(|hour| *hour <= hours + 1e-6)
    {
        let at = x(from_h + hour);
        write!(
            svg,
            "<path d=\"M{at:.1} 0V{bottom}\" stroke=\"#333a45\" opacity=\".15\"/>"
        )?;
        write!(
            svg,
            "<text x=\"{at:.1}\" y=\"{}\" text-anchor=\"middle\">{hour}</text>",
            bottom + 16.0
        )?;
    }
    write!(
        svg,
        "<text x=\"{}\" y=\"{}\" text-anchor=\"middle\">hours into the run</text>",
        x(from_h + hours / 2.0),
        bottom + 34.0
    )?;
    for (pump, (id, _)) in first.players.iter().enumerate() {
        let (top, name) = (
            GAP + row * pump as f64,
            id.chars().take(NAME_LETTERS).collect::<String>(),
        );
        write!(
            svg,
            "<text x=\"{}\" y=\"{}\" text-anchor=\"end\">{}</text>",
            LEFT - 8.0,
            top + (row - GAP) / 2.0 + 4.0,
            escape(&name)
        )?;
        for (place, trace) in traces().enumerate() {
            // Paler where it is slower, or runs for only part of a point's time.
            let shades: Vec<u8> = trace
                .timeline
                .iter()
                .map(|point| (10.0 * point.speeds[pump].mean().min(1.0)).round() as u8)
                .collect();
            let mut hour = from_h;
            for same in shades.chunk_by(|a, b| a == b) {
                let (left, y) = (x(hour), top + BAR * place as f64);
                hour += point_h * same.len() as f64;
                if same[0] > 0 {
                    let (width, opacity) = (x(hour) - left, f64::from(same[0]) / 10.0);
                    write!(
                        svg,
                        "<rect x=\"{left:.1}\" y=\"{y}\" width=\"{width:.1}\" \
                         height=\"{}\" fill=\"#{:06x}\" opacity=\"{opacity}\"/>",
                        BAR - 1.0,
                        colour(place)
                    )?;
                }
            }
        }
    }
    let names = results
        .0
        .iter()
        .enumerate()
        .map(|(place, runs)| legend_entry(colour(place), &runs[0].summary.heading.controller));
    let legend: String = names.chain([price_legend(&prices)]).collect();
    Ok(format!(
        "<figure class=\"wide\"><figcaption>When each pump \
         runs</figcaption>{svg}</svg><div class=\"legend\">{legend}</div></figure>\n"
    ))
}
