//! The files that a scenario names.

use std::path::Path;

use anyhow::Result;
use isobar_host::code_page::{self, CodePage};
use isobar_host::text;

use super::BUILT_IN_NETWORK;

/// Where they come from, and how their letters are read.
#[derive(Debug, Clone, Copy)]
pub(super) enum Files {
    /// The built-in network, whatever the name.
    BuiltIn,
    /// From disk, with the network in this code page or else the most likely one.
    Detected(Option<CodePage>),
    /// From disk, as Windows-1252 unless they are Unicode. A stored scenario may have the ids that
    /// this gives, however garbled.
    Western,
}

/// One of them.
pub(super) struct Named {
    pub name: String,
    pub text: String,
    /// What it was read as, unless it is Unicode.
    pub code_page: Option<CodePage>,
}

impl Files {
    /// The same for a file that is not the network.
    pub fn for_table(self) -> Self {
        match self {
            Self::Detected(_) => Self::Detected(None),
            other => other,
        }
    }

    /// Reads `other`, which is relative to the scenario at `path`.
    pub fn beside(self, path: &Path, other: &Path) -> Result<Named> {
        let other = path.parent().unwrap_or(Path::new("")).join(other);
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
