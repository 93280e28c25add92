//! The models that a zone has, and which of them is in use.

use anyhow::Result;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::ModelSource;

use super::arrivals::Arrivals;
use super::corrected::Corrected;
use crate::equipment::Fittings;
use crate::model::learned::{CurveModel, GainModel};
use crate::model::twin::Twin;
use crate::model::{Memory, Mirror, Model};

isobar_host::tuning! {
    /// The curves give way only while their surprises are over this.
    poor_m: f64 = 1.5,
    /// And this many times the gains', so that the two do not take turns.
    poorer_factor: f64 = 1.3,
}

/// Where a twin gets the demand, the levels and the state of the valves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TwinInput {
    /// The equipment gives them, as an ideal simulator does.
    Conditions,
    /// They are worked out from what is measured.
    Measurements,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Twin,
    Curves,
    Gains,
}

/// Every model follows every round, so that each is ready to take over from the one before it.
pub struct Models {
    /// The best first. Never empty.
    all: Vec<(Kind, Corrected)>,
    active: usize,
    curves_are_poor: bool,
    /// The curves have learned from a batch. The twin can take only its last reading.
    pub has_learned_batch: bool,
    /// With nothing learned, if any model learns.
    blank: Option<Memory>,
}

impl Models {
    pub fn new(
        spec: &ZoneSpec,
        fittings: &Fittings,
        input: TwinInput,
        lanes: usize,
        sensors: &[Arrivals],
    ) -> Result<Self> {
        let mut all: Vec<(Kind, Box<dyn Model>)> = Vec::new();
        if !spec.is_learned() && spec.network.is_some() {
            let mirror = (input == TwinInput::Measurements)
                .then(|| Mirror::with_links(spec, &fittings.measured_links));
            let twin = Twin::new(spec, mirror.transpose()?, &fittings.gauged_pumps, lanes)?;
            all.push((Kind::Twin, Box::new(twin)));
        }
        // An ideal simulator's twin is never wrong, and the learned models know nothing of tanks.
        let learns = all.is_empty() || (!fittings.is_ideal && spec.tank_ids().is_empty());
        let blank = learns.then(|| Memory::blank(spec, fittings));
        if let Some(blank) = &blank {
            all.push((Kind::Curves, Box::new(CurveModel::new(blank, fittings))));
            all.push((Kind::Gains, Box::new(GainModel::new(blank))));
        }
        let nodes = spec.file.nodes.len();
        let all = all
            .into_iter()
            .map(|(kind, model)| (kind, Corrected::new(model, nodes, sensors)));
        Ok(Self {
            all: all.collect(),
            active: 0,
            curves_are_poor: false,
            has_learned_batch: false,
            blank,
        })
    }

    pub fn each(&mut self) -> impl Iterator<Item = &mut Corrected> {
        self.all.iter_mut().map(|(_, corrected)| corrected)
    }

    pub fn active(&self) -> &Corrected {
        &self.all[self.active].1
    }

    /// The model in use or, if that cannot predict this round, the first that can.
    pub fn best_for_now(&self) -> &Corrected {
        let mut from_active = self.all[self.active..]
            .iter()
            .map(|(_, corrected)| corrected);
        from_active
            .find(|corrected| corrected.present.is_some())
            .unwrap_or(self.active())
    }

    pub fn active_mut(&mut self) -> &mut Corrected {
        &mut self.all[self.active].1
    }

    pub fn source(&self) -> ModelSource {
        match self.all[self.active].0 {
            Kind::Twin => ModelSource::Network,
            Kind::Curves | Kind::Gains => ModelSource::Learned,
        }
    }

    pub fn twin(&self) -> Option<&Corrected> {
        let (kind, twin) = self.all.first()?;
        (*kind == Kind::Twin).then_some(twin)
    }

    pub fn twin_mut(&mut self) -> Option<&mut Corrected> {
        let (kind, twin) = self.all.first_mut()?;
        (*kind == Kind::Twin).then_some(twin)
    }

    /// Takes the best model that can be used, or else the last.
    pub fn choose(&mut self, twin_is_distrusted: bool, sensors: &[Arrivals]) {
        if let [.., (Kind::Curves, curves), (Kind::Gains, gains)] = &mut self.all[..] {
            // Once they have given way, the curves must do as well as the gains to come back.
            let factor = if self.curves_are_poor {
                1.0
            } else {
                TUNING.poorer_factor
            };
            self.curves_are_poor =
                curves.surprise_m() > TUNING.poor_m.max(factor * gains.surprise_m());
            curves.adopt_timing(gains, sensors, self.curves_are_poor);
        }
        let curves = self.all.iter().find(|(kind, _)| *kind == Kind::Curves);
        let prefers_curves = self.has_learned_batch
            && !self.curves_are_poor
            && curves.is_some_and(|(_, curves)| {
                curves.present.is_some() && curves.model.can_compare_lineups()
            });
        let is_usable = |(kind, corrected): &(Kind, Corrected)| {
            corrected.present.is_some()
                && match kind {
                    Kind::Twin => !twin_is_distrusted && !prefers_curves,
                    Kind::Curves => !self.curves_are_poor && corrected.has_read(),
                    Kind::Gains => true,
                }
        };
        let first_usable = self.all.iter().position(is_usable);
        self.active = first_usable.unwrap_or(self.all.len() - 1);
    }

    /// How far a node's reading has slowly left what the same flows and speeds used to give.
    pub fn drift_m(&self, node: usize) -> f64 {
        let mut models = self.all.iter().map(|(_, corrected)| &corrected.model);
        models.find_map(|model| model.drift_m(node)).unwrap_or(0.0)
    }

    /// What has been learned.
    pub fn memory(&self) -> Option<Memory> {
        let mut memory = self.blank.clone()?;
        self.all
            .iter()
            .for_each(|(_, corrected)| corrected.model.remember(&mut memory));
        Some(memory)
    }

    /// Goes on from what an earlier run learned.
    pub fn recall(&mut self, memory: &Memory) -> Result<()> {
        if let Some(blank) = &self.blank {
            memory.check_against(blank)?;
            self.each()
                .for_each(|corrected| corrected.model.recall(memory));
        }
        Ok(())
    }
}
