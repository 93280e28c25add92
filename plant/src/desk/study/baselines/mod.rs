//! The rivals on a water network. They see the whole plant, and pass the same guard as agents.

mod commissioning;
mod flow_pi;
mod pi;
mod search;
mod solver;

use anyhow::Result;
use isobar_control::feedback::Choice;
use isobar_control::guard::Limits;
use isobar_control::zone::Zone;
use isobar_hydraulics::{Metres, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::spec::Signal;
use isobar_wire::Cost;

pub use flow_pi::FlowPi;
pub use pi::Pi;
pub use search::{Minimax, Optimum};

/// A central controller.
pub trait Baseline {
    /// Each pump's next action, from those that `offers` allow. `None` repeats the last ones.
    fn actions(&mut self, zone: &mut Zone, offers: &[Cost]) -> Result<Option<Vec<u16>>>;

    /// The same, in the form that a study's round takes.
    fn choose(&mut self, zone: &mut Zone, offers: &[Cost], choices: &mut [Choice]) -> Result<()> {
        let actions = self.actions(zone, offers)?.unwrap_or_default();
        for (choice, action) in choices.iter_mut().zip(actions) {
            *choice = Choice::Act(action);
        }
        Ok(())
    }
}

/// Every pump as fast as it may go.
pub struct FullSpeed;

impl Baseline for FullSpeed {
    fn actions(&mut self, _: &mut Zone, offers: &[Cost]) -> Result<Option<Vec<u16>>> {
        Ok(Some(offers.iter().map(fastest).collect()))
    }
}

/// The node that reads lowest against its target, and by how much it is under.
///
/// In a band, that is its lower end, so that pumps slow down while there is pressure to spare. With
/// tanks it is the whole band, or the loop would drain them.
fn worst_shortfall_m(zone: &Zone) -> (usize, f64) {
    let (values, nodes) = (&zone.reading.values, &zone.spec().file.nodes);
    let shortfall_m = |node: usize| {
        let (target, pressure) = (zone.targets.current()[node], values.pressures[node]);
        match values.tanks.is_empty() {
            true => (target.narrowed(Metres(nodes[node].band_margin_m)).low - pressure).0,
            false => -target.error(pressure).0,
        }
    };
    let worst = least((0..nodes.len()).map(|node| -shortfall_m(node)));
    (worst, shortfall_m(worst))
}

/// How long after a change a node's sensor is declared to show it.
fn declared_lateness_s(spec: &ZoneSpec, node: usize) -> f64 {
    let sensor = spec.instruments.declared(Signal::Pressure(node));
    sensor.map_or(0.0, |sensor| sensor.timing.delay_s + sensor.timing.lag_s)
}

fn slowest(offer: &Cost) -> u16 {
    offer.allowed[0]
}

fn fastest(offer: &Cost) -> u16 {
    offer.allowed[offer.allowed.len() - 1]
}

/// The place of the least value.
fn least(values: impl Iterator<Item = f64>) -> usize {
    let best = values.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
    best.map_or(0, |(place, _)| place)
}

/// The allowed action nearest to a speed.
fn nearest(limits: &Limits, offer: &Cost, speed: Speed) -> u16 {
    let distance = |&action: &u16| (limits.ladder[usize::from(action)].0 - speed.0).abs();
    offer.allowed[least(offer.allowed.iter().map(distance))]
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    (values.len() as f64).recip() * values.sum::<f64>()
}
