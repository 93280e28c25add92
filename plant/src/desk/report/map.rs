//! A map of who gains or loses pressure.

use std::collections::VecDeque;
use std::fmt::Write;

use anyhow::Result;
use isobar_hydraulics::Network;

use super::chart::legend_entry;
use super::escape;
use crate::desk::study::{HARM_M, LOW_M, Side, is_harmed};

const WIDTH: f64 = 1120.0;
const MOST_HEIGHT: f64 = 640.0;
const MARGIN: f64 = 30.0;
/// With no more nodes than this, each has its name beside it.
const NAMED: usize = 30;
/// The least change of each class in metres, its colour and its name. Later ones are drawn on top.
const CLASSES: [(f64, u32, &str); 5] = [
    (-0.5, 0xb8bec8, "within 0.5 m"),
    (0.5, 0x0072b2, "gains"),
    (-2.0, 0xf0c060, "loses up to 2 m"),
    (-5.0, 0xe07b28, "loses up to 5 m"),
    (f64::NEG_INFINITY, 0x8c3b00, "loses more"),
];
const HARMED: u32 = 0xd0021b;

/// Each consumer, coloured by its lowest pressure against that under the file.
pub fn pressure_change(ours: Side<'_>, file: Side<'_>) -> Result<String> {
    let network = &ours.water.network;
    let (places, height, is_schematic) = places(network);
    let radius = (90.0 / (ours.water.consumers.len() as f64).sqrt()).clamp(2.2, 8.0);
    let mut svg = format!(
        "<svg viewBox=\"0 0 {WIDTH} {height:.0}\" font-size=\"13\" \
         font-family=\"sans-serif\"><path fill=\"none\" stroke=\"#c9ced6\" d=\""
    );
    for ((x1, y1), (x2, y2)) in network
        .links
        .iter()
        .filter_map(|link| places[link.ends.0].zip(places[link.ends.1]))
    {
        write!(svg, "M{x1:.0} {y1:.0}L{x2:.0} {y2:.0}")?;
    }
    svg += "\"/>";
    let class = |change_m: f64| {
        let reached = (0..CLASSES.len()).filter(|&class| change_m >= CLASSES[class].0);
        reached
            .max_by(|&a, &b| CLASSES[a].0.total_cmp(&CLASSES[b].0))
            .unwrap_or(0)
    };
    let pairs = ours.water.consumers.iter().zip(&file.water.consumers);
    let mut dots: Vec<_> = pairs
        .map(|(ours, file)| {
            (
                if is_harmed(ours, file) {
                    CLASSES.len()
                } else {
                    class(ours.pressure_m - file.pressure_m)
                },
                ours,
                file,
            )
        })
        .collect();
    dots.sort_by_key(|dot| dot.0);
    for &(class, ours, file) in &dots {
        let Some((x, y)) = places[ours.node] else {
            continue;
        };
        let (colour, radius) = CLASSES
            .get(class)
            .map_or((HARMED, radius + 2.5), |class| (class.1, radius));
        let title = format!(
            "{}: {:.1} m, against {:.1} m",
            escape(&network.nodes[ours.node].id),
            ours.pressure_m,
            file.pressure_m
        );
        write!(
            svg,
            "<circle cx=\"{x:.0}\" cy=\"{y:.0}\" r=\"{radius:.1}\" \
             fill=\"#{colour:06x}\"><title>{title}</title></circle>"
        )?;
    }
    let nodes = network.nodes.iter().zip(&places);
    for (node, (x, y)) in nodes.filter_map(|(node, place)| Some((node, (*place)?))) {
        if !node.is_junction {
            write!(
                svg,
                "<rect x=\"{:.0}\" y=\"{:.0}\" width=\"10\" height=\"10\" \
                 fill=\"#333a45\"><title>{}</title></rect>",
                x - 5.0,
                y - 5.0,
                escape(&node.id)
            )?;
        }
        if network.nodes.len() <= NAMED && (node.has_demand || !node.is_junction) {
            write!(
                svg,
                "<text x=\"{x:.0}\" y=\"{:.0}\" text-anchor=\"middle\">{}</text>",
                y - 13.0,
                escape(&node.id)
            )?;
        }
    }
    let harmed = format!("harmed: under {LOW_M} m, and loses over {HARM_M} m");
    let names = CLASSES
        .iter()
        .map(|class| (class.1, class.2))
        .chain([(HARMED, harmed.as_str())])
        .enumerate();
    let counted = names.map(|(class, (colour, name))| {
        legend_entry(
            colour,
            &format!(
                "{name} ({})",
                dots.iter().filter(|dot| dot.0 == class).count()
            ),
        )
    });
    let legend: String = counted
        .chain([legend_entry(0x333a45, "tank or reservoir")])
        .collect();
    let (name, how) = (
        escape(&ours.outcome.summary.heading.controller),
        if is_schematic {
            ", on a diagram, as the file has no map"
        } else {
            ""
        },
    );
    Ok(format!(
        "<figure class=\"wide\"><figcaption>Each consumer's lowest pressure under {name}, against the file's{how}</figcaption>\
         {svg}</svg><div class=\"legend\">{legend}</div></figure>\n"
    ))
}

type Place = Option<(f64, f64)>;

/// Where each node is drawn, the picture's height, and whether it is only a diagram.
fn places(network: &Network) -> (Vec<Place>, f64, bool) {
    let mut places: Vec<Place> = network.nodes.iter().map(|node| node.position).collect();
    let is_schematic = places.iter().flatten().count() * 2 < places.len();
    if is_schematic {
        places = by_distance(network);
    }
    let extent = |of: fn(&(f64, f64)) -> f64| {
        let (least, most) = places
            .iter()
            .flatten()
            .map(of)
            .fold((f64::MAX, f64::MIN), |(least, most), at| {
                (least.min(at), most.max(at))
            });
        (least, (most - least).max(1e-9))
    };
    let ((left, wide), (bottom, tall)) = (extent(|place| place.0), extent(|place| place.1));
    let scale = ((WIDTH - 2.0 * MARGIN) / wide).min((MOST_HEIGHT - 2.0 * MARGIN) / tall);
    let drawn = |(x, y): (f64, f64)| {
        (
            (WIDTH - wide * scale) / 2.0 + (x - left) * scale,
            MARGIN + (bottom + tall - y) * scale,
        )
    };
    (
        places.iter().map(|place| place.map(drawn)).collect(),
        tall * scale + 2.0 * MARGIN,
        is_schematic,
    )
}

/// A column for each number of links from the first source.
fn by_distance(network: &Network) -> Vec<Place> {
    let mut neighbours = vec![Vec::new(); network.nodes.len()];
    for link in &network.links {
        neighbours[link.ends.0].push(link.ends.1);
        neighbours[link.ends.1].push(link.ends.0);
    }
    let (mut places, mut rows) = (
        vec![None; network.nodes.len()],
        vec![0.0; network.nodes.len() + 1],
    );
    let reservoirs = network.reservoirs().iter().copied();
    for source in reservoirs.chain(network.tanks.iter().map(|tank| tank.node)) {
        let mut queue = VecDeque::from([(source, 0)]);
        while let Some((node, column)) = queue.pop_front() {
            if places[node].is_none() {
                places[node] = Some((column as f64, rows[column]));
                rows[column] -= 0.4;
                queue.extend(neighbours[node].iter().map(|&next| (next, column + 1)));
            }
        }
    }
    places
}
