//! One chart as inline SVG. Names go in the HTML around it, so no user's text enters the SVG.

use anyhow::Result;
use plotters::prelude::*;

use super::escape;

/// Okabe and Ito's colours, which stay apart for colour-blind readers, then four more.
const COLOURS: [u32; 12] = [
    0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9, 0x6a3d9a, 0x8c6d31, 0xb2182b,
    0x1b7837, 0x7f7f7f, 0xb8a000,
];
const INK: u32 = 0x333a45;
const RED: u32 = 0xd0021b;
/// Shades the dearer hours.
const AMBER: u32 = 0xe69f00;
const SIZE: (u32, u32) = (560, 280);

/// How a curve is drawn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    Line,
    Dots,
    /// Dashed and dark: what was wanted.
    Reference,
    /// Dashed and red: what must not be passed.
    Limit,
}

/// Points `[x, y, low, high]`. The span from low to high is shaded. A NaN leaves a gap.
pub struct Curve {
    pub name: String,
    pub mark: Mark,
    pub points: Vec<[f64; 4]>,
}

impl Curve {
    pub fn line(name: &str, points: impl Iterator<Item = (f64, f64)>) -> Self {
        Self {
            name: name.to_owned(),
            mark: Mark::Line,
            points: points.map(|(x, y)| [x, y, y, y]).collect(),
        }
    }

    pub fn marked(self, mark: Mark) -> Self {
        Self { mark, ..self }
    }
}

/// What runs along the bottom.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Axis {
    Hours,
    Minutes,
    /// The curves give the logarithm of the round count.
    LogRounds,
    /// And that of their values as well.
    LogLog,
}

fn rgb(colour: u32) -> RGBColor {
    let [_, red, green, blue] = colour.to_be_bytes();
    RGBColor(red, green, blue)
}

fn extent(values: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    values
        .filter(|value| value.is_finite())
        .map(|value| (value, value))
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

fn tick(value: f64) -> String {
    if value != 0.0 && !(1e-4..1e7).contains(&value.abs()) {
        return if value.abs() < 1e-12 {
            "0".to_owned()
        } else {
            format!("{value:.1e}")
        };
    }
    format!("{:.5}", value + 0.0)
        .trim_end_matches('0')
        .trim_end_matches('.')
        .to_owned()
}

/// The colour of the curve at this place.
pub fn colour(place: usize) -> u32 {
    COLOURS[place % COLOURS.len()]
}

pub fn legend_entry(colour: u32, name: &str) -> String {
    format!(
        "<span><i style=\"background:#{colour:06x}\"></i>{}</span>",
        escape(name)
    )
}

/// From a price at each of some even times: the spans that are dearer than the cheapest, each with
/// the strength of its shade.
pub fn dear_spans(prices: &[(f64, f64)]) -> Vec<(f64, f64, f64)> {
    let (Some((least, most)), [first, second, ..]) =
        (extent(prices.iter().map(|point| point.1)), prices)
    else {
        return Vec::new();
    };
    let shade = |price: f64| (12.0 * (price - least) / (most - least).max(1e-9)).round() / 40.0;
    let same = prices
        .chunk_by(|a, b| shade(a.1) == shade(b.1))
        .filter(|same| shade(same[0].1) > 0.0);
    same.map(|same| {
        (
            same[0].0,
            same[same.len() - 1].0 + second.0 - first.0,
            shade(same[0].1),
        )
    })
    .collect()
}

pub fn price_legend(prices: &[(f64, f64)]) -> String {
    let range =
        extent(prices.iter().map(|point| point.1)).filter(|_| !dear_spans(prices).is_empty());
    let name = range.map(|(least, most)| {
        format!(
            "price of a kWh, from {} (white) to {}",
            tick(least),
            tick(most)
        )
    });
    name.map(|name| legend_entry(0xf7e2b2, &name))
        .unwrap_or_default()
}

/// A `<figure>`, or nothing if there is nothing to draw.
pub fn figure(title: &str, axis: Axis, unit: &str, curves: &[Curve]) -> Result<String> {
    figure_over(&[], title, axis, unit, curves)
}

/// The same, with the dearer hours shaded behind it.
pub fn figure_over(
    prices: &[(f64, f64)],
    title: &str,
    axis: Axis,
    unit: &str,
    curves: &[Curve],
) -> Result<String> {
    let points = || curves.iter().flat_map(|curve| &curve.points);
    let (Some((left, right)), Some((low, high))) = (
        extent(points().map(|p| p[0])),
        extent(points().flat_map(|p| [p[2], p[3]])),
    ) else {
        return Ok(String::new());
    };
    let (low, high) = match axis {
        Axis::LogLog => (low.floor(), high.ceil()),
        _ => (low, high),
    };
    let margin = if high - low > 1e-9 * high.abs() {
        0.05 * (high - low)
    } else {
        0.05 * high.abs().max(1.0)
    };
    let (mut svg, mut legend) = (String::new(), String::new());
    {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut builder = ChartBuilder::on(&area);
        builder
            .margin(10)
            .margin_right(24)
            .x_label_area_size(38)
            .y_label_area_size(58);
        let mut chart = builder.build_cartesian_2d(
            left..if right > left { right } else { left + 1.0 },
            low - margin..high + margin,
        )?;
        let shade = |(from, to, strength): (f64, f64, f64)| {
            Rectangle::new(
                [(from, low - margin), (to.min(right), high + margin)],
                rgb(AMBER).mix(strength).filled(),
            )
        };
        chart.draw_series(dear_spans(prices).into_iter().map(shade))?;
        let (x_title, x_labels) = match axis {
            Axis::Hours => ("hours", 9),
            Axis::Minutes => ("minutes from the change", 9),
            Axis::LogRounds | Axis::LogLog => ("rounds (log scale)", right as usize + 2),
        };
        let x_tick = |x: &f64| match axis {
            Axis::LogRounds | Axis::LogLog if x.fract() != 0.0 => String::new(),
            Axis::LogRounds | Axis::LogLog => tick(10_f64.powf(*x)),
            _ => tick(*x),
        };
        let y_tick = |y: &f64| match axis {
            Axis::LogLog if y.fract() == 0.0 => format!("1e{}", y + 0.0),
            Axis::LogLog => String::new(),
            _ => tick(*y),
        };
        let ink = rgb(INK);
        let font = ("sans-serif", 14).into_font().color(&ink);
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(x_title)
            .y_desc(unit)
            .x_labels(x_labels)
            .y_labels(7)
            .label_style(font.clone())
            .axis_desc_style(font);
        mesh.max_light_lines(0)
            .bold_line_style(ink.mix(0.1))
            .axis_style(ink.mix(0.4));
        mesh.x_label_formatter(&x_tick)
            .y_label_formatter(&y_tick)
            .draw()?;
        for (curve, &colour) in curves.iter().zip(COLOURS.iter().cycle()) {
            let colour = match curve.mark {
                Mark::Reference => INK,
                Mark::Limit => RED,
                Mark::Line | Mark::Dots => colour,
            };
            if !curve.name.is_empty() {
                legend += &legend_entry(colour, &curve.name);
            }
            let colour = rgb(colour);
            for stretch in curve.points.split(|point| !point[1].is_finite()) {
                let line = stretch.iter().map(|point| (point[0], point[1]));
                if curve.mark == Mark::Line && stretch.iter().any(|point| point[2] < point[3]) {
                    let outline = stretch
                        .iter()
                        .map(|p| (p[0], p[2]))
                        .chain(stretch.iter().rev().map(|p| (p[0], p[3])));
                    chart.draw_series([Polygon::new(
                        outline.collect::<Vec<_>>(),
                        colour.mix(0.22),
                    )])?;
                }
                match curve.mark {
                    Mark::Line => {
                        chart.draw_series(LineSeries::new(line, colour.stroke_width(2)))?
                    }
                    Mark::Dots => chart
                        .draw_series(line.map(|point| Circle::new(point, 2, colour.filled())))?,
                    Mark::Reference | Mark::Limit => chart.draw_series(DashedLineSeries::new(
                        line,
                        6,
                        4,
                        colour.stroke_width(1),
                    ))?,
                };
            }
        }
        area.present()?;
    }
    legend += &price_legend(prices);
    Ok(format!(
        "<figure><figcaption>{}</figcaption>{svg}<div class=\"legend\">{legend}</div></figure>\n",
        escape(title)
    ))
}
