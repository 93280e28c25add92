//! `[pump.io]`, and the drive profile that it may name.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use isobar_host::text::{self, TomlFile};
use serde::Deserialize;

use super::tree::{Value, child, table, take, take_group};
use crate::scenario::site::format::{DeviceSpec, Point, PumpPoints};
use crate::scenario::site::{LaterIo, PointKeys};
use crate::scenario::values::some_of;

const BUILT_IN: [(&str, &str); 5] = [
    (
        "abb-drives",
        include_str!("../../../../../profiles/abb-drives.toml"),
    ),
    (
        "danfoss-fc",
        include_str!("../../../../../profiles/danfoss-fc.toml"),
    ),
    (
        "cia-402",
        include_str!("../../../../../profiles/cia-402.toml"),
    ),
    (
        "contactor",
        include_str!("../../../../../profiles/contactor.toml"),
    ),
    (
        "simulator",
        include_str!("../../../../../profiles/simulator.toml"),
    ),
];

/// The table as written, in a site file or in a profile.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Io {
    profile: Option<String>,
    device: Option<String>,
    unit_id: Option<u8>,
    rated_kw: Option<f64>,
    speed: Option<Point>,
    running: Option<Point>,
    command: Option<Point>,
    run: Option<Point>,
    flow: Option<Point>,
    power: Option<Point>,
    discharge: Option<Point>,
    hand: Option<Point>,
    fault: Option<Point>,
    ready: Option<Point>,
    reset: Option<Point>,
    suction: Option<Point>,
    low_suction: Option<Point>,
    /// The later keys of each point, by its role.
    #[serde(skip)]
    pub keys: BTreeMap<String, PointKeys>,
}

/// Takes the later keys out of a point.
pub fn take_point_keys<'a>(source: TomlFile<'a>, point: &mut Value<'a>) -> Result<PointKeys> {
    Ok(PointKeys {
        stamping: take_group(source, point, "", &["time_path", "quality_path", "good"])?,
        swap_bytes: take(source, point, "", "swap_bytes")?.unwrap_or(false),
    })
}

impl Io {
    /// Takes the key `io` out of the table at `place`.
    pub fn take<'a>(
        source: TomlFile<'a>,
        from: &mut Value<'a>,
        place: &str,
    ) -> Result<Option<Self>> {
        let mut keys = BTreeMap::new();
        for (role, point) in child(from, "io").and_then(table).into_iter().flatten() {
            keys.insert(role.get_ref().to_string(), take_point_keys(source, point)?);
        }
        let io: Option<Self> = take(source, from, place, "io")?;
        Ok(io.map(|io| Self { keys, ..io }))
    }

    /// Reads a profile's text.
    pub fn of_profile(name: &str, contents: &str) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct NothingElse {
            #[serde(rename = "version")]
            _version: Option<u32>,
        }
        crate::scenario::check_version(name, contents)?;
        let source = TomlFile::new(name, contents);
        let mut tree = source.tree()?;
        let io = Self::take(source, &mut tree, "")?;
        source.convert::<NothingElse>("", tree)?;
        let io = io.with_context(|| format!("{name}: a profile needs the table [io]"))?;
        ensure!(
            io.profile.is_none() && io.device.is_none() && io.unit_id.is_none(),
            "{name}: profile, device and unit_id belong in the site file"
        );
        Ok(io)
    }

    /// Each point with its role.
    pub fn points(&mut self) -> [(&'static str, &mut Option<Point>); 13] {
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
        ]
    }

    /// The roles of the points that it has.
    pub fn roles(mut self) -> Vec<&'static str> {
        let given = self
            .points()
            .into_iter()
            .filter(|(_, point)| point.is_some());
        given.map(|(role, _)| role).collect()
    }

    /// Adds the profile's points where the site has none of its own, and says where they are.
    pub fn complete(&mut self, site_file: &Path, devices: &[DeviceSpec]) -> Result<()> {
        if let Some(name) = self.profile.take() {
            ensure!(
                self.unit_id.is_some(),
                "a profile needs the key `unit_id` beside it"
            );
            let mut profile = read_profile(&name, site_file).context("profile")?;
            let (mut keys, mut adopted) = (std::mem::take(&mut profile.keys), Vec::new());
            for ((role, ours), (_, theirs)) in self.points().into_iter().zip(profile.points()) {
                if ours.is_none() {
                    *ours = theirs.take();
                    adopted.extend(keys.remove_entry(role));
                }
            }
            self.keys.extend(adopted);
            self.rated_kw = self.rated_kw.or(profile.rated_kw);
        }
        let only_device = devices
            .first()
            .filter(|_| devices.len() == 1 && self.unit_id.is_some());
        let device = self
            .device
            .take()
            .or(only_device.map(|device| device.id.clone()));
        let unit_id = self.unit_id;
        let points = self
            .points()
            .into_iter()
            .filter_map(|(_, point)| point.as_mut());
        for point in points.filter(|point| point.topic.is_none()) {
            point.device = point.device.take().or(device.clone());
            point.unit_id = point.unit_id.or(unit_id);
        }
        Ok(())
    }

    /// The released points and the later ones. A running contact stands in for the speed.
    pub fn split(self) -> Result<(PumpPoints, LaterIo)> {
        let (speed, is_fixed) = match (self.speed, self.running) {
            (Some(speed), None) => (speed, false),
            (None, Some(contact)) => (contact, true),
            (None, None) => bail!("missing key `speed`, or `running` for a fixed-speed pump"),
            (Some(_), Some(_)) => bail!("give one of `speed` and `running`"),
        };
        let Self {
            command,
            run,
            flow,
            power,
            rated_kw,
            hand,
            fault,
            discharge,
            ready,
            reset,
            suction,
            low_suction,
            ..
        } = self;
        Ok((
            PumpPoints {
                speed,
                command,
                run,
                flow,
                power,
                rated_kw,
                hand,
                fault,
            },
            LaterIo {
                is_fixed,
                discharge,
                ready,
                reset,
                suction,
                low_suction,
            },
        ))
    }
}

pub fn read_profile(name: &str, site_file: &Path) -> Result<Io> {
    if let Some((_, contents)) = BUILT_IN.iter().find(|profile| profile.0 == name) {
        return Io::of_profile(name, contents);
    }
    ensure!(
        name.ends_with(".toml"),
        "{name:?} is neither a .toml file nor built in ({})",
        some_of(BUILT_IN.iter().map(|profile| profile.0))
    );
    let path = site_file.parent().unwrap_or(Path::new("")).join(name);
    Io::of_profile(&path.display().to_string(), &text::read(&path)?)
}
