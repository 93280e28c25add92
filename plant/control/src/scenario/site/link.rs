//! The valves, pipes and pumps that are read for the twin.

use anyhow::{Context, Result, bail, ensure};
use isobar_hydraulics::LinkKind;

use super::later::LinkSpec;
use super::{Channel, Quantity};
use crate::scenario::Scenario;
use crate::scenario::check::distinct;

/// One `[[link]]`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LinkWiring {
    /// Its place among the network's links.
    pub link: usize,
    /// The channel of a valve's setting, or of a pump's speed.
    pub setting: Option<usize>,
    /// The channel that is set while it is open, or runs.
    pub open: Option<usize>,
}

impl LinkWiring {
    /// Checks every link, and adds its points to `channels`.
    pub(super) fn add_all(
        channels: &mut Vec<Channel>,
        scenario: &Scenario,
        specs: &[LinkSpec],
    ) -> Result<Vec<Self>> {
        if specs.is_empty() {
            return Ok(Vec::new());
        }
        distinct("link", specs.iter().map(|spec| spec.id.as_str()))?;
        let network = scenario
            .network
            .as_ref()
            .context("a [[link]] needs the key `network`")?;
        let kinds = network.link_kinds()?;
        let wire = |spec: &LinkSpec| {
            let id = &spec.id;
            let link = network.links.iter().position(|link| link.id == *id);
            let link = link.with_context(|| format!("link {id:?} is not in {}", network.name))?;
            ensure!(
                !scenario.plan.pumps.contains(&link),
                "link {id:?} is also a [[pump]]"
            );
            ensure!(
                spec.setting.is_some() || spec.open.is_some(),
                "link {id:?} needs `setting` or `open`"
            );
            let quantity = match (kinds[link], &spec.setting) {
                (LinkKind::CheckValve, _) => {
                    bail!("link {id:?} is a check valve, which the water alone opens")
                }
                (LinkKind::PressureValve, _) => Quantity::Head,
                (LinkKind::FlowValve, _) => Quantity::Flow,
                (LinkKind::Pump, _) | (_, None) => Quantity::Speed,
                (_, Some(_)) => bail!("link {id:?} has no setting to read; use `open`"),
            };
            let devices = &scenario.file.devices;
            let mut add = |role, quantity, point| {
                Channel::add(
                    channels,
                    format!("link {id} {role}"),
                    quantity,
                    point,
                    devices,
                )
            };
            Ok(Self {
                link,
                setting: add("setting", quantity, spec.setting.as_ref())?,
                open: add("open", Quantity::Flag, spec.open.as_ref())?,
            })
        };
        specs.iter().map(wire).collect()
    }
}
