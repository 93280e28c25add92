//! From a file's text to a [`ZoneSpec`], by way of the other files that it names.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use isobar_host::code_page::CodePage;
use isobar_host::text;
use isobar_hydraulics::Network;

use crate::file::ZoneFile;
use crate::files::{Files, parse_versioned};
use crate::limits::Limits;
use crate::series::Series;
use crate::spec::ZoneSpec;
use crate::tariff::Tariff;
use crate::wiring::FieldWiring;

/// The text of the built-in scenario.
pub const BUILT_IN: &str = include_str!("../../../examples/two-stations.toml");

impl ZoneSpec {
    /// The built-in `two-stations`.
    pub fn built_in() -> Result<Self> {
        let name = "two-stations.toml";
        Self::check(
            Path::new(name),
            parse_versioned(name, BUILT_IN)?,
            Files::BuiltIn,
        )
    }

    /// Reads a file, and those that it names. A point that is on neither a device nor a topic is
    /// left for its protocol to check.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &text::read(path)?)
    }

    /// As [`Self::read`], for a file whose text is at hand.
    pub fn parse(path: &Path, contents: &str) -> Result<Self> {
        Self::of_file(
            path,
            parse_versioned(&path.display().to_string(), contents)?,
        )
    }

    pub(crate) fn of_file(path: &Path, file: ZoneFile) -> Result<Self> {
        let attempt = || {
            let named = file.encoding.as_deref();
            let given = named.map(str::parse::<CodePage>).transpose();
            let given = given.map_err(anyhow::Error::msg).context("encoding")?;
            Self::check(path, file, Files::Detected(given))
        };
        attempt().with_context(|| path.display().to_string())
    }

    fn check(path: &Path, mut file: ZoneFile, files: Files) -> Result<Self> {
        for pump in &mut file.pumps {
            if let Some(io) = &mut pump.io {
                let completed = io.complete(path, &file.devices);
                completed.with_context(|| format!("pump {:?}: io", pump.id))?;
            }
        }
        file.check()?;
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let site = file.site.as_deref().unwrap_or(&stem);
        let site = site.parse().with_context(|| format!("site {site:?}"))?;
        let limits = |pump| Limits::of(pump).with_context(|| format!("pump {:?}", pump.id));
        let limits = file.pumps.iter().map(limits).collect::<Result<_>>()?;
        let bare = Self::unplaced(path.display().to_string(), site, file, limits);

        // A stored scenario may name ids as Windows-1252 garbles them. Its error says least.
        let mut spec = match (bare.clone().with_files(path, files), files) {
            (Err(error), Files::Detected(None)) => {
                bare.with_files(path, Files::Western).or(Err(error))?
            }
            (read, _) => read?,
        };
        spec.check_combinations()?;
        spec.check_equipment()?;
        let (network, is_site) = (spec.network.as_ref(), spec.file.has_field_points());
        spec.tariff = Arc::new(match &spec.file.tariff {
            Some(keys) => keys.check(path, network, is_site)?,
            None => Tariff::of_file(network),
        });
        FieldWiring::of(&spec)?;
        Ok(spec)
    }

    /// Reads its series of demand and its network.
    fn with_files(mut self, path: &Path, files: Files) -> Result<Self> {
        let demand = &self.file.demand;
        if let Some(series) = &demand.series {
            let read = files
                .for_table()
                .beside(path, series)
                .context("demand.series")?;
            let (column, unit) = (demand.series_column.as_deref(), demand.series_time_unit);
            self.series = Some(Arc::new(Series::parse_in(
                &read.name, &read.text, column, unit,
            )?));
        }
        if let Some(network) = &self.file.network {
            let read = files.beside(path, network).context("network")?;
            self.code_page = read.code_page;
            self.place(Network::parse(&read.name, &read.text)?)?;
        }
        Ok(self)
    }
}
