//! The file `prices.json`. Tomorrow's prices take the place of today's on the topic, so without it
//! a restart in the evening would lose the rest of the day.

use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::state_file::StateFile;
use crate::process::Process;

const NAME: &str = "prices.json";
const VERSION: u32 = 1;
/// Enough for a week, with a correction or two in each day.
const KEPT: usize = 24;

/// The file's contents.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SavedPrices {
    version: u32,
    /// The last good ones as they came, the earliest first.
    pub messages: Vec<Value>,
}

pub(crate) struct PriceStore {
    pub(super) file: StateFile,
    messages: Vec<Value>,
}

impl PriceStore {
    pub fn read(path: &Path) -> Result<SavedPrices> {
        StateFile::read(path, VERSION)
    }

    /// Gives a process the prices that were kept in a folder. A damaged file is set aside.
    pub fn resume(folder: &Path, process: &mut dyn Process) -> Result<Self> {
        let path = folder.join(NAME);
        let messages =
            StateFile::recall(&path, Self::read)?.map_or(Vec::new(), |saved| saved.messages);
        for message in &messages {
            if let Err(cause) = process.take_prices(Some(message.to_string().as_bytes())) {
                tracing::warn!("{}: some prices are not used: {cause:#}", path.display());
            }
        }
        Ok(Self {
            file: StateFile::new(path, "the prices")?,
            messages,
        })
    }

    /// Adds a message that was taken.
    pub fn keep(&mut self, message: &[u8]) {
        let Ok(message) = serde_json::from_slice::<Value>(message) else {
            return;
        };
        // A retained message comes again with every connection.
        if self.messages.last() != Some(&message) {
            self.messages.push(message);
            self.messages
                .drain(..self.messages.len().saturating_sub(KEPT));
            self.file.write(&SavedPrices {
                version: VERSION,
                messages: self.messages.clone(),
            });
        }
    }
}
