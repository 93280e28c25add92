//! What the learned models keep across a restart: the file `model.json`.

use anyhow::{Result, ensure};
use isobar_scenario::ZoneSpec;
use serde::{Deserialize, Serialize};

use super::curves::Curves;
use crate::equipment::Fittings;
use crate::model::Fit;

/// With no `station` named, any two of up to this many pumps are taken to share pipes perhaps.
const MOST_UNSORTED_PUMPS: usize = 8;

/// What a model was learned for. It serves only a zone with the same.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Layout {
    pub pumps: Vec<String>,
    pub nodes: Vec<String>,
    /// Places among the pumps.
    pub gauged_pumps: Vec<usize>,
    /// For each pump, the others whose flow may share its pipes.
    pub neighbours: Vec<Vec<usize>>,
}

impl Layout {
    pub fn of(spec: &ZoneSpec, fittings: &Fittings) -> Self {
        let file = &spec.file;
        let stations = Vec::from_iter(file.pumps.iter().map(|pump| pump.station.as_ref()));
        let is_unsorted =
            stations.iter().all(Option::is_none) && stations.len() <= MOST_UNSORTED_PUMPS;
        let neighbours = |pump: usize| {
            let shares = |&other: &usize| {
                let same_station = stations[pump].is_some() && stations[pump] == stations[other];
                other != pump && (is_unsorted || same_station)
            };
            (0..stations.len()).filter(shares).collect()
        };
        Self {
            pumps: file.pumps.iter().map(|pump| pump.id.clone()).collect(),
            nodes: file.nodes.iter().map(|node| node.id.clone()).collect(),
            gauged_pumps: fittings.gauged_pumps.clone(),
            neighbours: (0..stations.len()).map(neighbours).collect(),
        }
    }

    /// How many nodes and gauges.
    pub fn points(&self) -> usize {
        self.nodes.len() + self.gauged_pumps.len()
    }
}

/// All that has been learned.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Memory {
    version: u32,
    layout: Layout,
    pub(super) curves: Curves,
    /// For each node and then each gauge, one gain for each pump.
    pub(super) gains: Vec<Fit>,
}

impl Memory {
    /// The version of the file.
    pub const VERSION: u32 = 1;

    /// Nothing learned yet.
    pub(crate) fn blank(spec: &ZoneSpec, fittings: &Fittings) -> Self {
        let layout = Layout::of(spec, fittings);
        let (pumps, points) = (layout.pumps.len(), layout.points());
        Self {
            version: Self::VERSION,
            curves: Curves::new(pumps, points),
            gains: vec![super::gain_model::first_guess(pumps); points],
            layout,
        }
    }

    pub(super) fn layout(&self) -> &Layout {
        &self.layout
    }

    /// How long it has been learning, in hours.
    pub fn hours(&self) -> f64 {
        self.curves.learned_s / 3600.0
    }

    /// Refuses what came from a file if it is not safe to go on from.
    pub fn check(&self) -> Result<()> {
        let (layout, pumps) = (&self.layout, self.layout.pumps.len());
        let is_sound = layout.neighbours.len() == pumps
            && self.curves.is_sound(&layout.neighbours, layout.points())
            && self.gains.len() == layout.points()
            && self.gains.iter().all(|gains| gains.is_sound(pumps));
        ensure!(
            is_sound,
            "it is damaged: a number is missing or out of range"
        );
        Ok(())
    }

    /// Refuses it, too, if it was learned for another zone than `ours`.
    pub(crate) fn check_against(&self, ours: &Self) -> Result<()> {
        self.check()?;
        ensure!(
            self.layout == ours.layout,
            "it was learned for other pumps, nodes, \
         stations or gauges"
        );
        Ok(())
    }
}
