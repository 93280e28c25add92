//! `plant --sim` and `plant --bridge`: putting a run together from its settings.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use isobar_agent::Controller;
use isobar_agent::host::logging;
use isobar_agent::host::service::Service;
use isobar_agent::host::settings::{Settings, SharedFlags};
use isobar_wire::{Connection, Site};

use super::{block_on, print, print_json};
use crate::bridge::{Bridge, Wiring, emulator};
use crate::game::Match;
use crate::local::{Crew, Local};
use crate::monitor::Monitor;
use crate::process::{FeedbackMode, Process};
use crate::record::{Heading, Recorder, free_folder};
use crate::run::{Operator, Options, Rounds};
use crate::scenario::Scenario;
use crate::study::Results;
use crate::subject::Subject;
use crate::water::{Zone, ZoneOptions};

/// The plant's own settings, besides the shared ones.
pub const KEYS: [&str; 12] = [
    "rounds",
    "seed",
    "pace",
    "controller",
    "feedback",
    "disturbances",
    "http",
    "out",
    "state_dir",
    "listen",
    "deadline",
    "wait",
];
const DEFAULT_WAIT: Duration = Duration::from_secs(15);
const GAME_DEADLINE: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Simulate a scenario, or play a game [default: the built-in two-stations]
    #[arg(long, value_name = "SCENARIO", num_args = 0.., conflicts_with = "bridge")]
    sim: Option<Vec<PathBuf>>,
    /// Run real equipment, as a site file describes it
    #[arg(long, value_name = "SITE")]
    bridge: Option<PathBuf>,
    /// With --bridge: measure, recommend and record, and never write to equipment
    #[arg(long, requires = "bridge", conflicts_with = "sim")]
    shadow: bool,
    /// Start an embedded broker, and an agent process for each pump [default for --sim with no broker]
    #[arg(long, conflicts_with = "broker")]
    local: bool,
    /// With --local: start no agent for this pump, since you bring your own
    #[arg(long, value_name = "PUMP", requires = "local")]
    external: Vec<String>,
    /// With --local: the broker's address or port [default: a free loopback port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// With --local: tracking, robust, pcrm or pcrm-printed [default: tracking, or robust for a game]
    #[arg(long, value_name = "NAME")]
    controller: Option<String>,
    /// Stop after this many rounds [default: the scenario's duration; never for --bridge]
    #[arg(long, value_name = "N")]
    rounds: Option<String>,
    /// Seeds the disturbances and, with --local, the agents [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<String>,
    /// Simulated seconds for each real one; for a game, rounds a second [default: max]
    #[arg(long, value_name = "FACTOR|max")]
    pace: Option<String>,
    /// What the agents are told [default: the scenario's, or full]
    #[arg(long, value_name = "full|cost-only")]
    feedback: Option<String>,
    /// For a game: random, periodic, periodic:ROUNDS or adversarial [default: random]
    #[arg(long, value_name = "KIND")]
    disturbances: Option<String>,
    /// How long the agents have to answer in each round [default: the scenario's, or 2]
    #[arg(long, value_name = "SECONDS")]
    deadline: Option<String>,
    /// How long a simulation waits for the other agents once the first has answered [default: 15]
    #[arg(long, value_name = "SECONDS")]
    wait: Option<String>,
    /// Serve the live page, /metrics and /healthz at this address or loopback port
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
    /// Write rounds.csv, events.csv, summary.json and report.html here, never over an earlier run
    #[arg(long, value_name = "DIR")]
    out: Option<String>,
    /// Keep the operator's set points here, and a bridge's runs [default for --bridge: beside SITE]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<String>,
    /// With --sim: run no agents, and serve the network as Modbus TCP devices at this address or port
    #[arg(long, value_name = "ADDR", requires = "sim")]
    #[arg(conflicts_with_all = ["local", "broker", "http", "out", "json", "controller", "feedback"])]
    serve_modbus: Option<Address>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    shared: SharedFlags,
}

/// `IP:PORT`, or a port alone for loopback.
#[derive(Clone, Copy)]
struct Address(SocketAddr);

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let port = text.trim_start_matches("localhost").trim_start_matches(':').parse::<u16>();
        let address = port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse());
        address.map(Self).map_err(|_| "write a port, or an IP address and a port such as 127.0.0.1:8080")
    }
}

/// How many times faster than real time. `max` is infinite.
struct Pace(f64);

impl FromStr for Pace {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pace = if text == "max" { Some(f64::INFINITY) } else { text.parse().ok().filter(|&pace| pace >= 0.001) };
        pace.map(Self).ok_or("write max, or a factor of at least 0.001")
    }
}

/// Every setting, read before anything starts.
pub struct Tuning {
    rounds: Option<u64>,
    seed: u64,
    pace: Option<f64>,
    controller: Option<Controller>,
    feedback: Option<FeedbackMode>,
    disturbances: Option<crate::game::Disturbances>,
    http: Option<SocketAddr>,
    listen: Option<SocketAddr>,
    deadline: Option<Duration>,
    wait: Duration,
}

impl Tuning {
    pub fn read(settings: &Settings) -> Result<Self> {
        let deadline = settings.seconds("deadline")?;
        ensure!(
            deadline.is_none_or(|deadline| deadline >= Duration::from_millis(1)),
            "deadline must be at least 0.001 seconds"
        );
        Ok(Self {
            rounds: settings.get::<NonZeroU64>("rounds")?.map(NonZeroU64::get),
            seed: settings.get("seed")?.unwrap_or(0),
            pace: settings.get::<Pace>("pace")?.map(|pace| pace.0),
            controller: settings.get("controller").context("baselines run only in `plant study`")?,
            feedback: settings.get("feedback")?,
            disturbances: settings.get("disturbances")?,
            http: settings.get::<Address>("http")?.map(|address| address.0),
            listen: settings.get::<Address>("listen")?.map(|address| address.0),
            deadline,
            wait: settings.seconds("wait")?.unwrap_or(DEFAULT_WAIT),
        })
    }
}

/// The broker that carries a site's SCADA topics.
pub fn scada_connection(path: &Path, site: &Scenario, plant: Option<&Connection>) -> Result<Option<Connection>> {
    if let Some(config) = &site.file.bridge.scada_config {
        return Settings::from_file(&path.with_file_name(config), &[])?.connection().map(Some);
    }
    let wiring = Wiring::of(site)?;
    let has_topics = !wiring.topics(true).is_empty() || !wiring.topics(false).is_empty();
    let has_identity = plant.is_some_and(|plant| plant.tls.is_some() || plant.password.is_some());
    ensure!(
        !(has_topics && has_identity),
        "{}: SCADA topics need an identity of their own; set bridge.scada_config",
        site.name
    );
    Ok(plant.cloned())
}

pub fn run(mut flags: Flags) -> Result<()> {
    let f = &flags;
    let values = [
        &f.rounds,
        &f.seed,
        &f.pace,
        &f.controller,
        &f.feedback,
        &f.disturbances,
        &f.http,
        &f.out,
        &f.state_dir,
        &f.listen,
        &f.deadline,
        &f.wait,
    ];
    let settings = Settings::load(&flags.shared, &KEYS.into_iter().zip(values.map(Clone::clone)).collect::<Vec<_>>())?;
    logging::start(&settings)?;
    let tuning = Tuning::read(&settings)?;
    flags.local |= flags.sim.is_some() && settings.get::<String>("broker")?.is_none();
    let subject = match (&flags.sim, &flags.bridge) {
        (Some(paths), _) => Subject::read(paths)?,
        (_, Some(path)) => Subject::Water(Arc::new(Scenario::read(path)?)),
        _ => bail!("give --sim, --bridge or a command; see plant --help"),
    };
    ensure!(
        flags.local || (tuning.controller.is_none() && tuning.listen.is_none()),
        "--controller and --listen need --local; otherwise each agent picks its own controller"
    );
    subject.check_disturbances(tuning.disturbances)?;
    if let (Some(Address(address)), Subject::Water(scenario)) = (flags.serve_modbus, &subject) {
        let period = Duration::from_secs_f64(scenario.file.round_s as f64 / tuning.pace.unwrap_or(1.0))
            .max(Duration::from_millis(1));
        return block_on(async {
            let mut service = Service::new()?;
            service.ready();
            tokio::select! {
                result = emulator::serve(scenario, address, tuning.seed, period, tuning.rounds) => result,
                () = service.stopped() => Ok(()),
            }
        });
    }
    ensure!(flags.serve_modbus.is_none(), "--serve-modbus needs a scenario, not a game");
    let site = settings.get("site")?.unwrap_or_else(|| subject.site().clone());
    block_on(Launch { flags, settings, tuning, subject, site }.run())
}

struct Launch {
    flags: Flags,
    settings: Settings,
    tuning: Tuning,
    subject: Subject,
    site: Site,
}

impl Launch {
    /// The time from round to round, and the agents' deadline.
    fn timing(&self) -> Result<(Duration, Duration)> {
        let (pace, deadline) = (self.tuning.pace, self.tuning.deadline);
        let Subject::Water(scenario) = &self.subject else {
            return Ok((Duration::from_secs_f64(pace.map_or(0.0, f64::recip)), deadline.unwrap_or(GAME_DEADLINE)));
        };
        let (file, round_s) = (&scenario.file, scenario.file.round_s as f64);
        let deadline = deadline.unwrap_or(Duration::from_secs_f64(file.deadline_s));
        if self.flags.bridge.is_none() {
            return Ok((Duration::from_secs_f64(pace.map_or(0.0, |pace| round_s / pace)), deadline));
        }
        let name = &scenario.name;
        ensure!(scenario.is_site(), "{name} has no field points; a site needs [node.sensor] and [pump.io]");
        ensure!(
            file.bridge.write || self.flags.shadow,
            "{name} does not allow writing; run with --shadow first, then set bridge.write = true"
        );
        ensure!(
            pace.is_none() || file.bridge.rehearsal,
            "--pace would shorten the guard's times; it needs bridge.rehearsal = true in {name}"
        );
        Ok((
            Duration::from_secs_f64(round_s / pace.unwrap_or(1.0)),
            deadline.min(Duration::from_secs_f64(round_s / 2.0)),
        ))
    }

    fn process(
        &self,
        feedback: FeedbackMode,
        period: Duration,
        broker: Option<&Connection>,
    ) -> Result<(Box<dyn Process>, &'static str)> {
        let (seed, shadow) = (self.tuning.seed, self.flags.shadow);
        Ok(match (&self.subject, &self.flags.bridge) {
            (Subject::Game(game, _), _) => {
                (Box::new(Match::new(game, feedback, self.tuning.disturbances.unwrap_or_default(), seed)?), "game")
            }
            (Subject::Water(scenario), None) => (Box::new(Zone::simulated(scenario, seed, feedback)?), "sim"),
            (Subject::Water(site), Some(path)) => {
                let bridge = Bridge::open(site, scada_connection(path, site, broker)?.as_ref(), period)?;
                let zone = Zone::new(site, Box::new(bridge), ZoneOptions { feedback, shadow, skip_what_ifs: false })?;
                (Box::new(zone), if shadow { "shadow" } else { "bridge" })
            }
        })
    }

    async fn run(self) -> Result<()> {
        let Self { flags, settings, tuning, subject, site } = &self;
        let (period, deadline) = self.timing()?;
        let (is_water, is_bridge) = (matches!(subject, Subject::Water(_)), flags.bridge.is_some());
        let feedback = match subject {
            Subject::Water(scenario) if scenario.network.is_none() => FeedbackMode::CostOnly,
            _ => tuning.feedback.unwrap_or(subject.feedback()),
        };
        let remote = (!flags.local).then(|| settings.connection()).transpose()?;
        let (mut process, mode) = self.process(feedback, period, remote.as_ref())?;
        let players = process.players();
        if let Some(id) = flags.external.iter().find(|id| !players.contains(id)) {
            bail!("--external {id:?} is not one of the pumps ({})", players.join(", "));
        }
        let state_dir = settings.path("state_dir").or_else(|| Some(flags.bridge.as_ref()?.with_extension("state")));
        let mut operator = state_dir
            .as_ref()
            .map_or_else(|| Ok(Operator::default()), |folder| Operator::resume(folder, &mut *process))?;
        let out = settings.path("out").or_else(|| Some(state_dir.filter(|_| is_bridge)?.join("runs")));

        let mut service = Service::new()?;
        let mut monitor = Monitor::new(site, process.state(), mode, period, tuning.http)?;
        let controller = tuning.controller.unwrap_or(Controller::default_for(is_water));
        let crew = Crew { controller, seed: tuning.seed, external: flags.external.clone() };
        let listen = tuning.listen.unwrap_or((Ipv4Addr::LOCALHOST, 0).into());
        let mut local = flags.local.then(|| Local::start(listen, site, &players, &crew)).transpose()?;
        let options = Options {
            site: site.clone(),
            connection: remote.or_else(|| Some(local.as_ref()?.connection.clone())).context("there is no broker")?,
            patience: settings.patience()?,
            rounds: tuning.rounds.or((!is_bridge).then(|| subject.rounds())),
            period,
            deadline,
            join: (!is_bridge).then_some(tuning.wait),
        };
        service.ready();
        let mut rounds = tokio::select! {
            rounds = Rounds::connect(options, players) => rounds?,
            () = service.stopped() => return Ok(()),
        };
        let folder = out.map(|out| free_folder(&out, &[])).transpose()?;
        let controller = if flags.local { controller.name() } else { "external" }.to_owned();
        let heading = Heading { site: site.to_string(), controller, feedback, seed: tuning.seed };
        let mut recorder = Recorder::new(heading, process.state(), folder.as_deref())?;
        subject.announce();
        recorder.note("start", "plant", &format!("run {} ({mode})", rounds.run()));
        tracing::info!("run {} of site {site} begins ({mode})", rounds.run());

        let failure = async {
            match &mut local {
                Some(local) => local.watch().await,
                None => std::future::pending().await,
            }
        };
        let ended = tokio::select! {
            result = rounds.play(&mut *process, &mut operator, &mut recorder, Some(&mut monitor)) => result.map(|()| true),
            error = failure => Err(error),
            () = service.stopped() => Ok(false),
        };
        rounds.close().await;
        drop(local);
        let (outcome, written) = recorder.finish(process.state(), matches!(ended, Ok(true)));
        if flags.json { print_json(&outcome.summary) } else { print(&outcome.summary) }?;
        let reported = folder.map_or(Ok(()), |folder| {
            crate::report::write(&folder, &Results(vec![vec![outcome]]))?;
            tracing::info!("the record and report.html are in {}", folder.display());
            Ok(())
        });
        ended.and(written).and(reported)
    }
}
