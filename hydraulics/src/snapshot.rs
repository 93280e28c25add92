//! The whole network at one instant, for those who must account for all of it.

use epanet_sys as sys;

use crate::engine::Result;
use crate::model::Model;
use crate::{Duty, Storage};

/// Every pump, tank, reservoir and node. A [`crate::Solution`] has only those of a plan.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Snapshot {
    /// If false, the values are the solver's last guess.
    pub converged: bool,
    /// One for each of [`crate::Network::pumps`].
    pub pumps: Vec<Duty>,
    /// One for each of [`crate::Network::tanks`].
    pub tanks: Vec<Storage>,
    /// What flows into each of [`crate::Network::reservoirs`]. Negative where it supplies.
    pub reservoirs_lps: Vec<f64>,
    /// One for each node.
    pub pressures_m: Vec<f64>,
    /// What all consumers receive.
    pub delivered_lps: f64,
    /// What leaves through emitters and leaking pipes, in a network whose file has any.
    pub leaked_lps: f64,
    /// Room for one value of each node.
    scratch: Vec<f64>,
}

impl Snapshot {
    /// What all pumps draw.
    pub fn power_kw(&self) -> f64 {
        self.pumps.iter().map(|duty| duty.power_kw).sum()
    }

    pub(crate) fn fill(&mut self, model: &Model) -> Result<()> {
        let (engine, network) = (&model.engine, &model.network);
        engine.nodes(sys::EN_NodeProperty_EN_HEAD, &mut self.pressures_m)?;
        for (node, value) in self.pressures_m.iter_mut().enumerate() {
            *value = model.pressure_at_head(node, *value).0;
        }
        engine.nodes(sys::EN_NodeProperty_EN_DEMANDFLOW, &mut self.scratch)?;
        let drawn = self.scratch.iter().zip(&network.nodes);
        let drawn = drawn.filter(|(flow, node)| node.is_junction && **flow > 0.0);
        self.delivered_lps = drawn.map(|(flow, _)| flow).sum::<f64>() * network.units.lps;
        self.leaked_lps = 0.0;
        if network.has_leaks() {
            for leak in [
                sys::EN_NodeProperty_EN_EMITTERFLOW,
                sys::EN_NodeProperty_EN_LEAKAGEFLOW,
            ] {
                engine.nodes(leak, &mut self.scratch)?;
                let junctions = self
                    .scratch
                    .iter()
                    .zip(&network.nodes)
                    .filter(|(_, node)| node.is_junction);
                self.leaked_lps +=
                    junctions.map(|(flow, _)| flow.max(0.0)).sum::<f64>() * network.units.lps;
            }
        }
        self.pumps.clear();
        for &pump in network.pump_models.keys() {
            self.pumps.push(model.duty(pump)?);
        }
        self.tanks.clear();
        for tank in &network.tanks {
            self.tanks.push(model.storage(tank.node)?);
        }
        self.reservoirs_lps.clear();
        for &node in network.reservoirs() {
            self.reservoirs_lps.push(model.storage(node)?.inflow_lps);
        }
        self.converged = model.converged && (self.power_kw() + self.delivered_lps).is_finite();
        Ok(())
    }
}
