//! Set points that an operator changes at run time, kept across restarts.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, bail};
use isobar_control::alarm::{Alarm, Kind};
use isobar_host::disk::{self, Lock};
use isobar_hydraulics::Metres;
use isobar_wire::escape;
use serde::{Deserialize, Serialize};

use super::state_file::StateFile;
use super::{ModelStore, PriceStore, PumpStore};
use crate::process::{Process, State};

/// The file `setpoints.json`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavedSetPoints {
    version: u32,
    setpoints_m: BTreeMap<String, f64>,
}

impl SavedSetPoints {
    /// Reads the file.
    pub fn read(path: &Path) -> Result<BTreeMap<String, f64>> {
        StateFile::read::<Self>(path, 1).map(|saved| saved.setpoints_m)
    }
}

/// The operator's standing requests. The default keeps them in memory only.
#[derive(Default)]
pub struct Operator {
    set_points: BTreeMap<String, f64>,
    /// The file `setpoints.json`.
    file: Option<StateFile>,
    /// The learned model's file, in the same folder.
    model: Option<ModelStore>,
    /// The file of real pumps' starts.
    pumps: Option<PumpStore>,
    /// The file of a feed's prices.
    prices: Option<PriceStore>,
    /// It keeps a second plant on this host out of the folder. It is dropped after the files.
    _lock: Option<File>,
}

impl Operator {
    /// Locks a state folder, and puts the set points saved there in force.
    pub fn resume(folder: &Path, process: &mut dyn Process) -> Result<Self> {
        let lock = disk::lock(&folder.join("lock"));
        let lock = lock.with_context(|| format!("state folder {}", folder.display()))?;
        let Lock::Ours(lock) = lock else {
            bail!(
                "another plant is using the state folder {}; stop it first",
                folder.display()
            );
        };
        let path = folder.join("setpoints.json");
        let set_points = StateFile::recall(&path, SavedSetPoints::read)?.unwrap_or_default();
        let takes_prices =
            matches!(process.state(), State::Water(zone) if zone.tariff().takes_feed());
        for (node, &value) in &set_points {
            match process.set_point(node, Some(Metres(value))) {
                Ok(()) => {
                    tracing::info!("node {node}: the operator's set point of {value} m is in force")
                }
                Err(cause) => {
                    tracing::warn!("node {node}: the saved set point is not used: {cause}")
                }
            }
        }
        Ok(Self {
            set_points,
            file: Some(StateFile::new(path, "the set points")?),
            _lock: lock,
            model: Some(ModelStore::new(folder)?),
            pumps: None,
            prices: takes_prices
                .then(|| PriceStore::resume(folder, process))
                .transpose()?,
        })
    }

    /// From now on, also keeps the pumps' starts in this folder.
    pub(crate) fn keep_pumps_in(&mut self, folder: &Path) -> Result<()> {
        self.pumps = Some(PumpStore::new(folder)?);
        Ok(())
    }

    /// Why a file in the state folder is out of date, if one is.
    pub(crate) fn alarm(&self) -> Option<Alarm> {
        let files = [
            self.file.as_ref(),
            self.pumps.as_ref().map(|store| &store.file),
            self.model.as_ref().map(|store| &store.file),
            self.prices.as_ref().map(|store| &store.file),
        ];
        let failure = files.into_iter().flatten().find_map(StateFile::failure)?;
        Some(Alarm::plant(Kind::Record, failure))
    }

    /// Keeps what a zone has learned and done in the state folder, now and then.
    pub(crate) fn keep(&mut self, state: State<'_>) {
        if let State::Water(zone) = state {
            self.model.iter_mut().for_each(|model| model.keep(zone));
            self.pumps.iter_mut().for_each(|pumps| pumps.keep(zone));
        }
    }

    /// Starts the last writes of a run. Dropping the operator waits for them.
    pub(crate) fn close(&mut self, state: State<'_>) {
        if let State::Water(zone) = state {
            self.model.iter_mut().for_each(|model| model.save(zone));
            self.pumps.iter_mut().for_each(|pumps| pumps.close(zone));
        }
    }

    /// Acts on a message of prices, and says what came of it.
    pub(crate) fn take_prices(
        &mut self,
        process: &mut dyn Process,
        message: Option<&[u8]>,
    ) -> String {
        if let Err(cause) = process.take_prices(message) {
            return format!("refused: {cause:#}");
        }
        self.prices
            .iter_mut()
            .zip(message)
            .for_each(|(store, message)| store.keep(message));
        tracing::info!("new prices are in force");
        "taken".to_owned()
    }

    /// Acts on a request for the node with this topic level, and says what came of it.
    pub fn handle(&mut self, process: &mut dyn Process, level: &str, request: &str) -> String {
        let outcome = self.take_set_point(process, level, request);
        self.file.iter().for_each(StateFile::wait);
        outcome
    }

    /// As [`Self::handle`], but it does not wait for the disk.
    pub(crate) fn take_set_point(
        &mut self,
        process: &mut dyn Process,
        level: &str,
        request: &str,
    ) -> String {
        let outcome = match self.change(process, level, request.trim()) {
            Ok(Some(value)) => format!("the operator set {value}"),
            Ok(None) => "the operator went back to the schedule".to_owned(),
            Err(cause) => format!("refused: {cause:#}"),
        };
        tracing::info!("set point of {level:?}: {outcome}");
        outcome
    }

    fn change(
        &mut self,
        process: &mut dyn Process,
        level: &str,
        request: &str,
    ) -> Result<Option<Metres>> {
        let State::Water(zone) = process.state() else {
            bail!("a game has no set points")
        };
        let mut ids = zone.spec().file.nodes.iter().map(|node| &node.id);
        let node = ids
            .find(|id| escape(id) == level)
            .context("there is no such node")?
            .clone();
        let value = match request {
            "schedule" => None,
            number => Some(
                number
                    .parse()
                    .ok()
                    .with_context(|| format!("{number:?} is neither metres nor \"schedule\""))?,
            ),
        };
        process.set_point(&node, value.map(Metres))?;
        match value {
            Some(value) => self.set_points.insert(node, value),
            None => self.set_points.remove(&node),
        };
        if let Some(file) = &self.file {
            file.write(&SavedSetPoints {
                version: 1,
                setpoints_m: self.set_points.clone(),
            });
        }
        Ok(value.map(Metres))
    }
}
