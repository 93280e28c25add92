//! `[pump.io]`, and the drive profile that it may name.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use isobar_host::text;
use serde::Deserialize;

use super::device::DeviceKeys;
use super::point::PointKeys;
use crate::files::{Files, parse_versioned};
use crate::values::some_of;

/// Each of these names with the text of its file in `profiles/`.
macro_rules! profiles {
    ($($name:literal),+) => {
        &[$(($name, include_str!(concat!("../../../../profiles/", $name, ".toml")))),+]
    };
}

const BUILT_IN: &[(&str, &str)] = profiles![
    "abb-drives",
    "danfoss-fc",
    "cia-402",
    "contactor",
    "simulator"
];

/// Where a pump is read and written, in a site file or in a profile.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct IoKeys {
    /// A built-in name or a file, whose points stand in for those that are not given here.
    pub(crate) profile: Option<String>,
    /// The device and the unit of each point that names none.
    pub(crate) device: Option<String>,
    pub(crate) unit_id: Option<u8>,
    /// With no power meter, power is this times the cube of the speed.
    pub(crate) rated_kw: Option<f64>,
    pub(crate) speed: Option<PointKeys>,
    /// A contact that stands in for the speed of a fixed-speed pump.
    pub(crate) running: Option<PointKeys>,
    pub(crate) command: Option<PointKeys>,
    pub(crate) run: Option<PointKeys>,
    pub(crate) flow: Option<PointKeys>,
    pub(crate) power: Option<PointKeys>,
    pub(crate) discharge: Option<PointKeys>,
    pub(crate) hand: Option<PointKeys>,
    pub(crate) fault: Option<PointKeys>,
    pub(crate) ready: Option<PointKeys>,
    pub(crate) reset: Option<PointKeys>,
    pub(crate) suction: Option<PointKeys>,
    pub(crate) low_suction: Option<PointKeys>,
    pub(crate) reference: Option<PointKeys>,
    pub(crate) other_control: Option<PointKeys>,
    pub(crate) stop_key: Option<PointKeys>,
    pub(crate) disabled: Option<PointKeys>,
    pub(crate) mains: Option<PointKeys>,
}

impl IoKeys {
    /// Reads the text of a drive profile.
    pub fn parse_profile(name: &str, contents: &str) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Profile {
            #[serde(rename = "version")]
            _version: Option<u32>,
            io: Option<IoKeys>,
        }
        let io = parse_versioned::<Profile>(name, contents)?.io;
        let io = io.with_context(|| format!("{name}: a profile needs the table [io]"))?;
        ensure!(
            io.profile.is_none() && io.device.is_none() && io.unit_id.is_none(),
            "{name}: profile, device and unit_id belong in the site file"
        );
        Ok(io)
    }

    /// Reads the profile that a site file would find under this name.
    pub fn read_profile(name: &str, site_file: &Path) -> Result<Self> {
        if let Some((_, contents)) = BUILT_IN.iter().find(|profile| profile.0 == name) {
            return Self::parse_profile(name, contents);
        }
        ensure!(
            name.ends_with(".toml"),
            "{name:?} is neither a .toml file nor built in ({})",
            some_of(BUILT_IN.iter().map(|profile| profile.0))
        );
        let path = Files::path_beside(site_file, Path::new(name));
        Self::parse_profile(&path.display().to_string(), &text::read(&path)?)
    }

    /// The roles of the points that it has.
    pub fn roles(mut self) -> Vec<&'static str> {
        let given = self
            .points()
            .into_iter()
            .filter(|(_, point)| point.is_some());
        given.map(|(role, _)| role).collect()
    }

    /// Each point with its role.
    fn points(&mut self) -> [(&'static str, &mut Option<PointKeys>); 18] {
        [
            ("speed", &mut self.speed),
            ("running", &mut self.running),
            ("command", &mut self.command),
            ("run", &mut self.run),
            ("flow", &mut self.flow),
            ("power", &mut self.power),
            ("discharge", &mut self.discharge),
            ("hand", &mut self.hand),
            ("fault", &mut self.fault),
            ("ready", &mut self.ready),
            ("reset", &mut self.reset),
            ("suction", &mut self.suction),
            ("low_suction", &mut self.low_suction),
            ("reference", &mut self.reference),
            ("other_control", &mut self.other_control),
            ("stop_key", &mut self.stop_key),
            ("disabled", &mut self.disabled),
            ("mains", &mut self.mains),
        ]
    }

    /// Adds the profile's points where the site has none of its own, and says where they are.
    pub(crate) fn complete(&mut self, site_file: &Path, devices: &[DeviceKeys]) -> Result<()> {
        let unit_id = self.unit_id;
        if let Some(name) = &self.profile {
            ensure!(
                unit_id.is_some(),
                "a profile needs the key `unit_id` beside it"
            );
            let mut profile = Self::read_profile(name, site_file).context("profile")?;
            for ((_, ours), (_, theirs)) in self.points().into_iter().zip(profile.points()) {
                *ours = ours.take().or(theirs.take());
            }
            self.rated_kw = self.rated_kw.or(profile.rated_kw);
        }
        let device = match devices {
            [only] if unit_id.is_some() => self.device.clone().or(Some(only.id.clone())),
            _ => self.device.clone(),
        };
        let points = self
            .points()
            .into_iter()
            .filter_map(|(_, point)| point.as_mut());
        for point in points.filter(|point| point.topic.is_none() && point.other.is_empty()) {
            point.device = point.device.take().or(device.clone());
            point.unit_id = point.unit_id.or(unit_id);
        }
        match (&self.speed, &self.running) {
            (None, None) => bail!("missing key `speed`, or `running` for a fixed-speed pump"),
            (Some(_), Some(_)) => bail!("give one of `speed` and `running`"),
            _ => Ok(()),
        }
    }
}
