//! The flags of `plant --sim` and `plant --bridge`.

use std::path::PathBuf;

use anyhow::Result;
use isobar_control::feedback::FeedbackMode;
use isobar_host::settings::{Settings, SharedFlags};
use isobar_scenario::without_effect;

use super::settings::Address;
use crate::subject::Input;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Simulate a scenario, or play a game [default: the built-in two-stations]
    #[arg(long, value_name = "SCENARIO", num_args = 0.., conflicts_with = "bridge")]
    pub(super) sim: Option<Vec<PathBuf>>,
    /// Run real equipment, as a site file describes it
    #[arg(long, value_name = "SITE")]
    pub(super) bridge: Option<PathBuf>,
    /// Measure, recommend and record, and never write to equipment; a simulation is left to the
    /// network file's own controls
    #[arg(long, conflicts_with = "serve_modbus")]
    pub(super) shadow: bool,
    /// Start an embedded broker, and an agent process for each pump [default for --sim with no
    /// broker]
    #[arg(long, conflicts_with = "broker")]
    pub(super) local: bool,
    /// With --local: start no agent for this pump, since you bring your own
    #[arg(long, value_name = "PUMP", requires = "local")]
    pub(super) external: Vec<String>,
    /// With --local: the broker's address or port [default: a free loopback port]
    #[arg(long, value_name = "ADDR")]
    pub(super) listen: Option<String>,
    /// With --local: tracking, robust, mediated, optimistic, pcrm or pcrm-printed [default:
    /// tracking, or robust for a game]
    #[arg(long, value_name = "NAME")]
    pub(super) controller: Option<String>,
    /// Stop after this many rounds [default: the scenario's duration; never for --bridge]
    #[arg(long, value_name = "N")]
    pub(super) rounds: Option<String>,
    /// Seeds the disturbances and, with --local, the agents [default: 0]
    #[arg(long, value_name = "N")]
    pub(super) seed: Option<String>,
    /// Simulated seconds for each real one; for a game, rounds a second [default: max]
    #[arg(long, value_name = "FACTOR|max")]
    pub(super) pace: Option<String>,
    /// What the agents are told [default: the scenario's, or full]
    #[arg(long, value_name = "full|cost-only")]
    pub(super) feedback: Option<String>,
    /// Where the what-ifs come from [default: the file's, or network]
    #[arg(long, value_name = "network|learned")]
    pub(super) model: Option<String>,
    /// For a game: random, periodic, periodic:ROUNDS or adversarial [default: random]
    #[arg(long, value_name = "KIND")]
    pub(super) disturbances: Option<String>,
    /// For a game: which RCE mediated agents are advised to play [default: total]
    #[arg(long, value_name = "total|worst|fair")]
    pub(super) objective: Option<String>,
    /// How long the agents have to answer in each round [default: the scenario's, or 2]
    #[arg(long, value_name = "SECONDS")]
    pub(super) deadline: Option<String>,
    /// How long a simulation waits for the other agents once the first has answered [default: 15]
    #[arg(long, value_name = "SECONDS")]
    pub(super) wait: Option<String>,
    /// Serve the live page, /metrics and /healthz at this address or loopback port
    #[arg(long, value_name = "ADDR")]
    pub(super) http: Option<String>,
    /// Write rounds.csv, events.csv, summary.json and report.html here, never over an earlier run
    #[arg(long, value_name = "DIR")]
    pub(super) out: Option<String>,
    /// Keep set points, the learned model, and a bridge's starts and runs here [default for
    /// --bridge: beside SITE]
    #[arg(long, value_name = "DIR")]
    pub(super) state_dir: Option<String>,
    /// Delete the records under --out or --state-dir once they are this old [default: never]
    #[arg(long, value_name = "DAYS")]
    pub(super) keep_days: Option<String>,
    /// Delete the oldest records there to stay under this size [default: never]
    #[arg(long, value_name = "MB")]
    pub(super) keep_mb: Option<String>,
    /// With --sim: run no agents, and serve the network as Modbus TCP devices at this address or
    /// port
    #[arg(long, value_name = "ADDR", requires = "sim")]
    #[arg(conflicts_with_all = ["local", "broker", "http", "out", "json"])]
    #[arg(conflicts_with_all = ["controller", "feedback", "model"])]
    pub(super) serve_modbus: Option<Address>,
    /// Print the summary as JSON
    #[arg(long)]
    pub(super) json: bool,
    #[command(flatten)]
    pub(super) shared: SharedFlags,
}

impl Flags {
    /// Every layer of settings, with these flags on top.
    pub(super) fn settings(&self) -> Result<Settings> {
        let given = [
            ("rounds", &self.rounds),
            ("seed", &self.seed),
            ("pace", &self.pace),
            ("controller", &self.controller),
            ("feedback", &self.feedback),
            ("model", &self.model),
            ("disturbances", &self.disturbances),
            ("objective", &self.objective),
            ("http", &self.http),
            ("out", &self.out),
            ("state_dir", &self.state_dir),
            ("listen", &self.listen),
            ("deadline", &self.deadline),
            ("wait", &self.wait),
            ("keep_days", &self.keep_days),
            ("keep_mb", &self.keep_mb),
        ];
        Settings::load(
            &self.shared,
            &given.map(|(key, value)| (key, value.clone())),
        )
    }

    /// A warning for each setting that has no effect on this run, from whichever layer it came.
    #[rustfmt::skip]
    pub(super) fn idle_settings(&self, layers: &Settings, input: &Input) -> Result<Vec<String>> {
        const NO_RECORD: &str = "with --sim and no --out, which keeps no record";
        const SERVING: &str = "with --serve-modbus, which runs no agents";
        let has = |key| anyhow::Ok(layers.get::<String>(key)?.is_some());
        let (is_bridge, is_serving) = (self.bridge.is_some(), self.serve_modbus.is_some());
        let no_record = !is_bridge && !has("out")?;
        let asks_full = layers.get("feedback")? == Some(FeedbackMode::Full);
        let no_model = matches!(input, Input::Water(spec) if !spec.has_what_ifs());
        Ok(without_effect([
            ("--keep-days", has("keep_days")?, NO_RECORD, no_record),
            ("--keep-mb", has("keep_mb")?, NO_RECORD, no_record),
            ("--wait", has("wait")?, "with --bridge, whose rounds wait for no agent", is_bridge),
            ("--wait", has("wait")?, SERVING, is_serving),
            ("--deadline", has("deadline")?, SERVING, is_serving),
            ("--state-dir", has("state_dir")?, SERVING, is_serving),
            ("--seed", has("seed")?, "with --bridge and no --local", is_bridge && !self.local),
            ("--feedback full", asks_full, "with no network and no learned model", no_model),
        ]))
    }
}
