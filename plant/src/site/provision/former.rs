//! Identities that were provisioned earlier and are not in today's file: removed pumps, and other
//! sites'.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use isobar_host::certificate::Certificate;
use isobar_host::text;
use isobar_wire::{Role, Site, escape};

use super::{Ledger, PROBE};

/// An identity, and its folder.
pub struct Holder {
    pub folder: PathBuf,
    pub identity: String,
}

impl Holder {
    fn of(folder: PathBuf) -> Option<Self> {
        let identity = Certificate::read(&folder.join("cert.pem")).ok()?.name;
        Some(Self { folder, identity })
    }

    fn is_of(&self, site: &Site) -> bool {
        self.identity
            .ends_with(&format!("@{}", escape(site.name())))
    }
}

/// The site's identity that had this folder or this pump, even if its folder is gone.
pub fn find(root: &Path, site: &Site, name: &str) -> Option<Holder> {
    let ledger = Ledger::read(&root.join("ledger.json")).ok()?;
    let home = ledger.home(root, site);
    let by_folder = folders(&home)
        .find(|folder| folder.file_name() == Some(name.as_ref()))
        .and_then(Holder::of);
    let by_pump = || Holder {
        folder: home.join(format!("{}.removed", escape(name))),
        identity: Role::Agent(name.to_owned()).identity(site),
    };
    let holder = by_folder
        .filter(|holder| holder.is_of(site))
        .unwrap_or_else(by_pump);
    ledger.has_issued(&holder.identity).then_some(holder)
}

/// The identities of every other site that the broker still lets in.
pub fn of_other_sites(root: &Path, site: &Site) -> Result<Vec<Holder>> {
    let acl = text::read(&root.join("broker/acl"))?;
    let has_access = |holder: &Holder| {
        acl.lines()
            .any(|line| line.strip_prefix("user ") == Some(&holder.identity))
    };
    let homes = folders(&root.join("sites")).chain([root.to_owned()]);
    let all = homes.flat_map(|home| folders(&home).chain([home.join("scada").join(PROBE)]));
    let mut holders: Vec<Holder> = all
        .filter_map(Holder::of)
        .filter(|holder| !holder.is_of(site) && has_access(holder))
        .collect();
    holders.sort_by(|a, b| a.folder.cmp(&b.folder));
    Ok(holders)
}

fn folders(parent: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(parent).into_iter().flatten().flatten();
    entries
        .map(|entry| entry.path())
        .filter(|path| path.is_dir())
}
