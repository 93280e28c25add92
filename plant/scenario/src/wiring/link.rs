//! The valves, pipes and pumps that are read for the twin.

use anyhow::{Result, bail, ensure};
use isobar_hydraulics::LinkKind;

use super::FieldWiring;
use super::channel::Quantity;
use crate::file::LinkKeys;
use crate::places::find_link;
use crate::spec::ZoneSpec;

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

impl FieldWiring {
    /// Checks every link, and adds its points.
    pub(super) fn add_links(&mut self, spec: &ZoneSpec) -> Result<()> {
        if spec.file.links.is_empty() {
            return Ok(());
        }
        let network = spec.network()?;
        let kinds = network.link_kinds()?;
        for LinkKeys { id, setting, open } in &spec.file.links {
            let link = find_link(network, id)?;
            ensure!(
                !spec.places.pumps.contains(&link),
                "link {id:?} is also a [[pump]]"
            );
            ensure!(
                setting.is_some() || open.is_some(),
                "link {id:?} needs `setting` or `open`"
            );
            let quantity = match (kinds[link], setting) {
                (LinkKind::CheckValve, _) => {
                    bail!("link {id:?} is a check valve, which the water alone opens")
                }
                (LinkKind::PressureValve, _) => Quantity::Head,
                (LinkKind::FlowValve, _) => Quantity::Flow,
                (LinkKind::Pump, _) | (_, None) => Quantity::Speed,
                (_, Some(_)) => bail!("link {id:?} has no setting to read; use `open`"),
            };
            let setting = self.add(format!("link {id} setting"), quantity, setting)?;
            let open = self.add(format!("link {id} open"), Quantity::Flag, open)?;
            self.links.push(LinkWiring {
                link,
                setting,
                open,
            });
        }
        Ok(())
    }
}
