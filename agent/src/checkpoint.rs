//! The learner's state on disk, so that an agent resumes where it was killed.
//!
//! The file is `ISOBARCK`, a version byte, a little-endian CRC-32 of the rest, then the site, the
//! id and the [`Agent`] in postcard. A change to any learner's fields needs a new version and a
//! migration from this one.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use isobar_wire::Site;
use serde::{Deserialize, Serialize};

use crate::Agent;
use isobar_host::disk::{self, Lock};
use isobar_host::files;
use isobar_host::kept_file::KeptFile;

/// The first bytes of every checkpoint.
pub const MAGIC: &[u8; 8] = b"ISOBARCK";
const VERSION: u8 = 1;
/// Twice the size of the largest learner.
const MAX_SIZE: u64 = 20 << 20;

/// What a checkpoint holds.
#[derive(Debug, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The site's name.
    pub site: String,
    /// The pump's id.
    pub id: String,
    /// The learner and its place in the run.
    pub agent: Agent,
}

impl Checkpoint {
    /// The bytes of the file.
    pub fn encode(&self) -> Vec<u8> {
        let body = postcard::to_stdvec(self).expect("plain data always serialises into a Vec");
        let checksum = crc32fast::hash(&body).to_le_bytes();
        [&MAGIC[..], &[VERSION], &checksum, &body].concat()
    }

    /// Reads the bytes of a file.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let rest = bytes
            .strip_prefix(MAGIC)
            .context("it is not a checkpoint")?;
        let (&[version, a, b, c, d], body) = rest.split_first_chunk().context("it is cut short")?;
        ensure!(
            version == VERSION,
            "it has version {version}, and this release reads version {VERSION}"
        );
        ensure!(
            u32::from_le_bytes([a, b, c, d]) == crc32fast::hash(body),
            "it is damaged"
        );
        match postcard::take_from_bytes::<Self>(body) {
            Ok((checkpoint, [])) if checkpoint.agent.is_sound() => Ok(checkpoint),
            _ => bail!("it is damaged"),
        }
    }

    /// Reads a file. `None` if there is none.
    pub fn read(path: &Path) -> Result<Option<Self>> {
        let mut bytes = Vec::new();
        match File::open(path).and_then(|file| file.take(MAX_SIZE).read_to_end(&mut bytes)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            read => Self::decode(&read.map(|_| bytes)?).map(Some),
        }
    }
}

/// One agent's checkpoint file. A thread writes it, so a slow or full disk never delays an answer.
pub struct Store {
    site: String,
    id: String,
    file: KeptFile,
    _lock: Option<File>,
}

impl Store {
    /// Locks the file against a second agent, and resumes `agent` from it if it matches.
    pub fn open(path: &Path, site: &Site, id: &str, agent: &mut Agent) -> Result<Self> {
        let name = path.display();
        ensure!(!path.is_dir(), "checkpoint {name} is a folder; name a file");
        let lock = disk::lock(&files::with_suffix(path, ".lock"));
        let Lock::Ours(lock) = lock.with_context(|| format!("checkpoint {name}"))? else {
            bail!(
                "checkpoint {name}: another agent on this host is using it; run one agent for \
                 each pump"
            )
        };
        let found = Checkpoint::read(path).and_then(|found| match found {
            Some(found) if (found.site.as_str(), found.id.as_str()) != (site.name(), id) => {
                bail!("it belongs to pump {:?} of site {:?}", found.id, found.site)
            }
            Some(found) if !found.agent.same_settings(agent) => {
                bail!("it was made with another controller or seed")
            }
            found => Ok(found),
        });
        match found {
            Ok(Some(found)) => {
                *agent = found.agent;
                let rounds = agent.learned();
                tracing::info!("resumed from {name} after {rounds} rounds of learning");
            }
            Ok(None) => {}
            Err(cause) => {
                let fate = disk::set_aside(path).with_context(|| cause.to_string())?;
                tracing::warn!("checkpoint {name} {fate}: {cause}; starting afresh");
            }
        }

        Ok(Self {
            site: site.name().to_owned(),
            id: id.to_owned(),
            file: KeptFile::new(path.to_owned(), "checkpoint")?,
            _lock: lock,
        })
    }

    fn draft(&self, agent: &Agent) -> Vec<u8> {
        Checkpoint {
            site: self.site.clone(),
            id: self.id.clone(),
            agent: agent.clone(),
        }
        .encode()
    }

    /// Queues a write, in place of any that is still waiting for the disk.
    pub fn save(&self, agent: &Agent) {
        self.file.write(self.draft(agent));
    }

    /// Writes the final state and waits for it, unless the disk has stalled.
    pub fn close(self, agent: &Agent) {
        self.save(agent);
    }
}
