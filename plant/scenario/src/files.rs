//! The files that a scenario names.

use std::path::{Path, PathBuf};

use anyhow::Result;
use isobar_host::code_page::{self, CodePage};
use isobar_host::text;
use serde::Deserialize;
use serde::de::DeserializeOwned;

/// The text of the built-in scenario's network.
pub const BUILT_IN_NETWORK: &str = include_str!("../../../examples/two-stations.inp");

/// Parses a TOML file of version 1. That is checked first, so that a later format is not reported
/// as an unknown key.
pub fn parse_versioned<T: DeserializeOwned>(name: &str, contents: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        version: Option<u32>,
    }
    let version = text::parse_toml::<Versioned>(name, contents)?.version;
    text::check_version(name, version.unwrap_or(1), 1)?;
    text::parse_toml(name, contents)
}

/// Where those files come from, and how their letters are read.
#[derive(Debug, Clone, Copy)]
pub enum Files {
    /// The built-in network, whatever the name.
    BuiltIn,
    /// From disk, with the network in this code page or else the most likely one.
    Detected(Option<CodePage>),
    /// From disk, as Windows-1252 unless they are Unicode. A stored scenario may have the ids that
    /// this gives, however garbled.
    Western,
}

/// A file that has been read.
pub struct Named {
    pub name: String,
    pub text: String,
    /// What it was read as, unless it is Unicode.
    pub code_page: Option<CodePage>,
}

impl Files {
    /// Where `other` is, which is relative to the scenario at `path`.
    pub fn path_beside(path: &Path, other: &Path) -> PathBuf {
        path.parent().unwrap_or(Path::new("")).join(other)
    }

    /// How a table is read, since the key `encoding` is for the network alone.
    pub fn for_table(self) -> Self {
        match self {
            Self::Detected(_) => Self::Detected(None),
            other => other,
        }
    }

    /// Reads `other`, which is relative to the scenario at `path`.
    pub fn beside(self, path: &Path, other: &Path) -> Result<Named> {
        let other = Self::path_beside(path, other);
        let (text, code_page) = match self {
            Self::BuiltIn => (BUILT_IN_NETWORK.to_owned(), None),
            Self::Western => (text::read(&other)?, None),
            Self::Detected(given) => {
                let decoded = code_page::read(&other, given)?;
                (decoded.text, decoded.code_page)
            }
        };
        Ok(Named {
            name: other.display().to_string(),
            text,
            code_page,
        })
    }
}
