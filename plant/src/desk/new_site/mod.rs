//! `plant new-site`: a site file for a user who has no network file.

mod draft;
mod sensor;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::IoKeys;

use draft::Draft;
use sensor::Sensor;

/// Modbus has no higher unit.
const LAST_UNIT: usize = 247;

const EXAMPLE: &str = "Example:
  plant new-site --pump west --pump east --profile abb-drives --address 10.0.0.5:502 \\
      --sensor 3:30001 --setpoint 30 --rated-kw 22 --out north.toml";

/// What the user knows of the site.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Flags {
    /// A name for a pump; repeat for more. Their drives are Modbus units 1, 2, ... in this order
    #[arg(long = "pump", value_name = "ID", required = true)]
    pumps: Vec<String>,
    /// The drives: abb-drives, danfoss-fc, cia-402, contactor, simulator, or a profile's file
    #[arg(long, value_name = "NAME")]
    profile: String,
    /// Where they are: HOST:PORT for Modbus TCP, or a serial port such as /dev/ttyUSB0
    #[arg(long, value_name = "ADDRESS")]
    address: String,
    /// The pressure to hold: UNIT:REGISTER at that address, such as 3:30001, or a SCADA topic
    #[arg(long, value_name = "POINT")]
    sensor: Sensor,
    /// The sensor's unit
    #[arg(long, value_name = "UNIT", default_value = "bar", value_parser = ["m", "bar", "kPa", "psi", "ft"])]
    sensor_unit: String,
    /// The time between its new values, if it is a logger
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..=86_400))]
    sensor_period: Option<u32>,
    /// A name for the place where it is
    #[arg(long, value_name = "ID", default_value = "critical-point")]
    node: String,
    /// The pressure wanted there [default: 30, marked to be checked]
    #[arg(long, value_name = "METRES")]
    setpoint: Option<f64>,
    /// Each pump's power at full speed, where the profile has no meter [default: 30, marked too]
    #[arg(long, value_name = "KW")]
    rated_kw: Option<f64>,
    /// Names the topics [default: the name of --out, or site]
    #[arg(long, value_name = "NAME")]
    site: Option<String>,
    /// Write this file, which must be new [default: standard output]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
}

/// The text of the site file. It has passed the checks of `plant check`.
pub fn propose(flags: &Flags) -> Result<String> {
    ensure!(
        flags.pumps.len() <= LAST_UNIT,
        "one Modbus address has at most {LAST_UNIT} units, and --pump is given {} times",
        flags.pumps.len()
    );
    for (flag, value) in [("setpoint", flags.setpoint), ("rated-kw", flags.rated_kw)] {
        if let Some(value) = value {
            ensure!(
                (1e-3..=1e5).contains(&value),
                "--{flag} is {value}; it must be from 0.001 to 100000"
            );
        }
    }
    let path = flags.out.as_deref().unwrap_or(Path::new("site.toml"));
    // A profile's file is named in full, so that the site file can be moved.
    let profile = match Path::new(&flags.profile) {
        file if file.is_file() => file.canonicalize()?.to_string_lossy().into_owned(),
        _ => flags.profile.clone(),
    };
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let draft = Draft {
        flags,
        site: flags.site.as_deref().unwrap_or(&stem),
        file: &crate::site::local::shell_word(&path.to_string_lossy()),
        roles: &IoKeys::read_profile(&profile, path)
            .context("--profile")?
            .roles(),
        profile: &profile,
    };
    let text = draft.text();
    ZoneSpec::parse(path, &text).context("these flags give no valid site")?;
    Ok(text)
}
