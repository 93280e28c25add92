//! Putting a run together, playing it, and writing it up.

use std::io::IsTerminal;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use isobar_agent::{Controller, Rule};
use isobar_control::alarm::{Alarm, Kind};
use isobar_control::zone::{Zone, ZoneOptions};
use isobar_field::Bridge;
use isobar_host::certificate::Expiry;
use isobar_host::logging;
use isobar_host::service::Service;
use isobar_host::settings::Settings;
use isobar_wire::{Access, Site};

use super::timing::Timing;
use super::{Flags, RunSettings, scada_connection};
use crate::cli::{print, print_json};
use crate::desk::study::{Results, simulated_zone, with_plans};
use crate::game::Match;
use crate::process::{FeedbackMode, Process};
use crate::site::local::{Agents, Local};
use crate::site::monitor::Monitor;
use crate::site::record::{Heading, Outcome, Recorder, Retention, Shadow, WhenBehind};
use crate::site::run::{ModelStore, Operator, PumpStore, Rounds, Setup};
use crate::subject::{Input, Subject};

/// All that is known of a run before it starts.
pub struct Launch {
    pub flags: Flags,
    pub layers: Settings,
    pub settings: RunSettings,
    pub input: Input,
    /// Its released part.
    pub subject: Subject,
    pub site: Site,
}

impl Launch {
    pub async fn run(self) -> Result<()> {
        let is_mediated = self.settings.controller == Some(Rule::Mediated);
        self.subject
            .check_mediation(is_mediated, self.settings.objective)?;
        let timing = Timing::of(&self.input, &self.flags, &self.settings)?;
        let keeps_time = !timing.period.is_zero();
        // On a terminal, a simulation's lines must keep in step with its progress bar.
        if self.flags.bridge.is_some() || (keeps_time && !std::io::stderr().is_terminal()) {
            logging::never_wait();
        }
        self.input.announce(self.feedback());
        let remote = (!self.flags.local)
            .then(|| self.layers.access())
            .transpose()?;
        let scada = self.scada(remote.as_ref())?;
        let mut process = self.process(timing.period, scada.as_ref())?;
        let players = process.players();
        self.check_external(&players)?;
        let mut operator = self.operator(&mut *process)?;

        let mut service = Service::new()?;
        let (mode, http) = (self.mode(), self.settings.http);
        let mut monitor = Monitor::new(&self.site, process.state(), mode, timing.period, http)?;
        monitor.watch(Expiry::of(remote.iter().chain(&scada)));
        let started = self.flags.local.then(|| self.start_local(&players));
        let mut local = started.transpose()?;
        let access = remote.or_else(|| Some(Access::from(&local.as_ref()?.connection)));
        let setup = self.setup(access.context("there is no broker")?, &timing)?;
        let Some(mut rounds) = self.connect(setup, players, &mut service, &monitor).await? else {
            return Ok(());
        };

        let mut recorder = self.recorder(&*process, keeps_time)?;
        recorder.note("start", "plant", &format!("run {} ({mode})", rounds.run()));
        tracing::info!("run {} of site {} begins ({mode})", rounds.run(), self.site);
        let playing = rounds.play(
            &mut *process,
            &mut operator,
            &mut recorder,
            Some(&mut monitor),
        );
        let completed = tokio::select! {
            result = playing => result.map(|()| true),
            error = agent_failure(&mut local) => Err(error),
            () = service.stopped() => Ok(false),
        };

        let alarms = rounds.alarm_counts();
        rounds.close().await;
        drop(local);
        operator.close(process.state());
        recorder.flush();
        let folder = recorder.folder();
        let (outcome, recorded) = recorder.finish(process.state(), matches!(completed, Ok(true)));
        // A disk that has not taken the record might hang on the report.
        let folder = folder.filter(|_| recorded.is_ok());
        let reported = self.report(outcome, alarms, folder.as_deref());
        completed.and(recorded).and(reported)
    }

    /// `None` if the plant is told to stop first.
    async fn connect(
        &self,
        setup: Setup,
        players: Vec<String>,
        service: &mut Service,
        monitor: &Monitor,
    ) -> Result<Option<Rounds>> {
        let is_bridge = self.flags.bridge.is_some();
        if !is_bridge {
            // A host must finish booting while the network is down.
            service.ready();
        }
        let waiting = format!("it has yet to claim its site at {}", setup.access);
        monitor.before_rounds(&[Alarm::plant(Kind::BrokerLost, waiting)]);
        let rounds = tokio::select! {
            rounds = Rounds::begin(setup, players) => rounds?,
            () = service.stopped() => return Ok(None),
        };
        monitor.before_rounds(&[]);
        if is_bridge {
            service.ready();
        }
        Ok(Some(rounds))
    }

    fn recorder(&self, process: &dyn Process, keeps_time: bool) -> Result<Recorder> {
        let (age, bytes) = (self.settings.keep_for, self.settings.keep_bytes);
        let retention = self.out().and_then(|out| Retention::new(&out, age, bytes));
        let when_behind = if keeps_time {
            WhenBehind::DropRows
        } else {
            WhenBehind::Wait
        };
        Recorder::under(
            self.heading(),
            process.state(),
            self.out(),
            retention,
            when_behind,
        )
    }

    fn takes_prices(&self) -> bool {
        matches!(&self.input, Input::Water(spec) if spec.tariff.takes_feed())
    }

    fn scada(&self, broker: Option<&Access>) -> Result<Option<Access>> {
        match (&self.input, &self.flags.bridge) {
            (Input::Water(spec), Some(path)) => scada_connection(path, spec, broker),
            _ => Ok(None),
        }
    }

    fn operator(&self, process: &mut dyn Process) -> Result<Operator> {
        let Some(folder) = self.state_dir() else {
            return Ok(Operator::default());
        };
        let mut operator = Operator::resume(&folder, process)?;
        if self.flags.bridge.is_some() {
            operator.keep_pumps_in(&folder)?;
        }
        Ok(operator)
    }

    fn process(&self, period: Duration, scada: Option<&Access>) -> Result<Box<dyn Process>> {
        let (seed, feedback) = (self.settings.seed, self.feedback());
        let options = ZoneOptions {
            feedback,
            shadow: self.flags.shadow,
            skip_what_ifs: false,
        };
        let mut zone = match (&self.input, &self.flags.bridge) {
            (Input::Game(game, _), _) => {
                let disturbances = self.settings.disturbances.unwrap_or_default();
                let played = Match::new(game, feedback, disturbances, seed)?;
                return Ok(Box::new(
                    played.with_objective(self.settings.objective.unwrap_or_default()),
                ));
            }
            (Input::Water(spec), None) => simulated_zone(spec, seed, options)?,
            (Input::Water(spec), Some(_)) => {
                let bridge = Bridge::open(spec, scada, period)?;
                with_plans(
                    Zone::bridged(spec, Box::new(bridge), options)?,
                    spec,
                    feedback,
                )?
            }
        };
        if let Some(folder) = self.state_dir() {
            ModelStore::recall(&folder, &mut zone)?;
            if self.flags.bridge.is_some() {
                PumpStore::recall(&folder, &mut zone)?;
            }
        }
        Ok(Box::new(zone))
    }

    /// The kind of run, as monitoring names it.
    fn mode(&self) -> &'static str {
        match (&self.subject, &self.flags.bridge) {
            (Subject::Game(..), _) => "game",
            (Subject::Water(_), _) if self.flags.shadow => "shadow",
            (Subject::Water(_), None) => "sim",
            (Subject::Water(_), Some(_)) => "bridge",
        }
    }

    fn feedback(&self) -> FeedbackMode {
        match &self.input {
            Input::Water(spec) if !spec.has_what_ifs() => FeedbackMode::CostOnly,
            _ => self.settings.feedback.unwrap_or(self.subject.feedback()),
        }
    }

    fn controller(&self) -> Rule {
        let usual = Controller::default_for(matches!(self.subject, Subject::Water(_)));
        self.settings.controller.unwrap_or(usual.into())
    }

    fn state_dir(&self) -> Option<PathBuf> {
        let beside_site_file = || Some(self.flags.bridge.as_ref()?.with_extension("state"));
        self.layers.path("state_dir").or_else(beside_site_file)
    }

    /// Where the record goes. A bridge always keeps one.
    fn out(&self) -> Option<PathBuf> {
        let state_dir = self.state_dir().filter(|_| self.flags.bridge.is_some());
        self.layers
            .path("out")
            .or(state_dir.map(|folder| folder.join("runs")))
    }

    fn check_external(&self, players: &[String]) -> Result<()> {
        match self.flags.external.iter().find(|id| !players.contains(id)) {
            Some(id) => bail!(
                "--external {id:?} is not one of the pumps ({})",
                players.join(", ")
            ),
            None => Ok(()),
        }
    }

    fn start_local(&self, players: &[String]) -> Result<Local> {
        let agents = Agents {
            rule: self.controller(),
            seed: self.settings.seed,
            external: self.flags.external.clone(),
        };
        let listen = self
            .settings
            .listen
            .unwrap_or((Ipv4Addr::LOCALHOST, 0).into());
        Local::start_with(listen, &self.site, players, &agents, self.takes_prices())
    }

    fn setup(&self, access: Access, timing: &Timing) -> Result<Setup> {
        // Real equipment runs for ever, and its first round waits for no agent.
        let is_simulated = self.flags.bridge.is_none();
        let connect_timeout = self.layers.connect_timeout()?;
        Ok(Setup {
            site: self.site.clone(),
            access,
            connect_timeout,
            // Real pumps need their fallback whether or not the broker ever comes.
            may_go_on: !is_simulated && connect_timeout.is_none(),
            takes_prices: self.takes_prices(),
            rounds: self
                .settings
                .rounds
                .or(is_simulated.then(|| self.subject.rounds())),
            period: timing.period,
            deadline: timing.deadline,
            join: is_simulated.then_some(self.settings.wait),
        })
    }

    fn heading(&self) -> Heading {
        let controller = if self.flags.local {
            self.controller().name()
        } else {
            "external"
        };
        Heading {
            site: self.site.to_string(),
            controller: controller.to_owned(),
            feedback: self.feedback(),
            seed: self.settings.seed,
        }
    }

    fn report(
        &self,
        outcome: Outcome,
        alarms: Option<String>,
        folder: Option<&Path>,
    ) -> Result<()> {
        if self.flags.json {
            print_json(&outcome.json()?)?;
        } else {
            if self.flags.shadow {
                print("In shadow mode, these first figures are those of the present control.\n")?;
            }
            print(&outcome.summary)?;
            if let Some(counts) = alarms {
                print(format_args!("  alarms          {counts}\n"))?;
            }
            if let Some(shadow) = outcome.audit().and_then(Shadow::of) {
                print(format_args!("\n{shadow}"))?;
            }
        }
        if let Some(folder) = folder {
            crate::desk::report::write(folder, &Results(vec![vec![outcome]]))?;
            tracing::info!("the record and report.html are in {}", folder.display());
        }
        Ok(())
    }
}

/// Completes only if an agent that the plant started fails by itself.
async fn agent_failure(local: &mut Option<Local>) -> anyhow::Error {
    match local {
        Some(local) => local.watch().await,
        None => std::future::pending().await,
    }
}
