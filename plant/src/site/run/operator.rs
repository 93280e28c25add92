//! Set points that an operator changes at run time, kept across restarts.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use isobar_host::files;
use isobar_hydraulics::Metres;
use isobar_wire::escape;
use serde::{Deserialize, Serialize};

use super::kept_file::KeptFile;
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
        KeptFile::read::<Self>(path, 1).map(|saved| saved.setpoints_m)
    }
}

/// The operator's standing requests. The default keeps them in memory only.
#[derive(Default)]
pub struct Operator {
    set_points: BTreeMap<String, f64>,
    /// The file, and the lock that keeps a second plant on this host out of its folder.
    store: Option<(PathBuf, File)>,
    /// The learned model's file, in the same folder.
    model: Option<ModelStore>,
    /// The file of real pumps' starts.
    pumps: Option<PumpStore>,
    /// The file of a feed's prices.
    prices: Option<PriceStore>,
}

impl Operator {
    /// Locks a state folder, and puts the set points saved there in force.
    pub fn resume(folder: &Path, process: &mut dyn Process) -> Result<Self> {
        let lock = fs::create_dir_all(folder).and_then(|()| File::create(folder.join("lock")));
        let lock = lock.with_context(|| format!("state folder {}", folder.display()))?;
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            bail!(
                "another plant is using the state folder {}; stop it first",
                folder.display()
            );
        }
        let path = folder.join("setpoints.json");
        let set_points = KeptFile::recall(&path, SavedSetPoints::read)?.unwrap_or_default();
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
            store: Some((path, lock)),
            model: Some(ModelStore::new(folder)),
            pumps: None,
            prices: takes_prices
                .then(|| PriceStore::resume(folder, process))
                .transpose()?,
        })
    }

    /// From now on, also keeps the pumps' starts in this folder.
    pub(crate) fn keep_pumps_in(&mut self, folder: &Path) {
        self.pumps = Some(PumpStore::new(folder));
    }

    /// Keeps what a zone has learned and done in the state folder, now and then.
    pub(crate) fn keep(&mut self, state: State<'_>) {
        if let State::Water(zone) = state {
            self.model.iter_mut().for_each(|model| model.keep(zone));
            self.pumps.iter_mut().for_each(|pumps| pumps.keep(zone));
        }
    }

    /// Keeps it at the end of a run.
    pub(crate) fn close(&mut self, state: State<'_>) {
        self.prices.iter_mut().for_each(PriceStore::close);
        if let State::Water(zone) = state {
            self.model.iter_mut().for_each(|model| model.close(zone));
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
        if let Some((path, _)) = &self.store {
            let saved = serde_json::to_vec_pretty(&SavedSetPoints {
                version: 1,
                setpoints_m: self.set_points.clone(),
            })?;
            if let Err(error) = files::replace(path, &saved) {
                tracing::error!(
                    "the set point is in force, but will not survive a restart: {}: {error}",
                    path.display()
                );
            }
        }
        Ok(value.map(Metres))
    }
}
