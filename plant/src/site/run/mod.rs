//! The round loop over MQTT.

mod announcer;
mod event_log;

mod model_store;
mod operator;
mod port;
mod price_store;
mod pump_store;
mod setup;
mod state_file;

use std::collections::BTreeMap;

use anyhow::Result;
use isobar_host::clock::StepWatch;
use isobar_wire::{Cost, Round};

use event_log::{EventLog, LogRateLimit};
pub use isobar_host::clock::unix_us;
pub(crate) use model_store::ModelStore;
pub use operator::{Operator, SavedSetPoints};
use port::Port;
pub(crate) use price_store::PriceStore;
pub(crate) use pump_store::PumpStore;
pub use setup::Options;
pub(crate) use setup::Setup;

use crate::process::Process;
use crate::progress::Progress;
use crate::site::monitor::{Monitor, View};
use crate::site::record::Recorder;
use crate::site::round::Counts;
use isobar_control::alarm::{Alarm, Kind};

/// A plant that is connected and holds its site.
pub struct Rounds {
    setup: Setup,
    port: Port,
    clock: StepWatch,
    alarms: Vec<Alarm>,
    event_log: EventLog,
    /// How often each kind of alarm has been raised.
    raised: BTreeMap<Kind, u64>,
}

impl Rounds {
    /// Connects, and makes sure that no other plant has the site.
    pub async fn connect(options: Options, players: Vec<String>) -> Result<Self> {
        Self::begin(options.into(), players).await
    }

    /// The same, for a plant with other needs.
    pub(crate) async fn begin(setup: Setup, players: Vec<String>) -> Result<Self> {
        let logs_all = isobar_host::logging::is_json() || tracing::enabled!(tracing::Level::DEBUG);
        let limit = match setup.join {
            _ if logs_all => LogRateLimit::UNLIMITED,
            // Only a simulation waits for its agents.
            Some(_) => LogRateLimit::SIMULATION,
            None => LogRateLimit::SITE,
        };
        Ok(Self {
            event_log: EventLog::new(limit),
            raised: BTreeMap::new(),
            port: Port::connect(&setup, players).await?,
            setup,
            clock: StepWatch::default(),
            alarms: Vec::new(),
        })
    }

    /// The run's number.
    pub fn run(&self) -> u64 {
        self.port.run
    }

    /// What became of the agents' messages so far.
    pub fn counts(&self) -> Counts {
        self.port.collector.counts()
    }

    /// How often each kind of alarm has been raised, such as `sensor 2, no_flow 1`.
    pub(crate) fn alarm_counts(&self) -> Option<String> {
        let counts = self.raised.iter();
        let counts = counts.map(|(kind, count)| format!("{} {count}", kind.name()));
        counts.reduce(|list, next| format!("{list}, {next}"))
    }

    /// Runs the rounds. Cancelling it leaves the record whole, up to the last round applied.
    pub async fn play(
        &mut self,
        process: &mut dyn Process,
        operator: &mut Operator,
        recorder: &mut Recorder,
        mut monitor: Option<&mut Monitor>,
    ) -> Result<()> {
        let mut costs = vec![Cost::default(); self.port.players.len()];
        let progress = Progress::of_rounds(self.setup.rounds.unwrap_or(0));
        let mut due = self.port.now();
        for round in (0..self.setup.rounds.unwrap_or(u64::MAX)).map(Round) {
            self.port.idle_until(due).await?;
            for (node, request) in self.port.set_points() {
                let answer = operator.take_set_point(process, &node, &request);
                recorder.note("set_point", &format!("node {node}"), &answer);
            }
            for message in self.port.prices() {
                let answer = operator.take_prices(process, message.as_deref());
                recorder.note("prices", "plant", &answer);
            }
            let began = self.port.now();

            process.measure(round)?;
            process.price(&mut costs);
            let advice = if self.port.wants_advice() {
                process.advise(&costs)
            } else {
                &[]
            };
            self.port.publish(round, &mut costs, advice);
            if let Some(wait) = self.setup.join.filter(|_| round == Round(0)) {
                self.port.gather(wait).await?;
            }
            let choices = self.port.collect().await?;
            process.apply(&choices)?;

            let round_time = self.port.now() - began;
            self.note_clock_step(recorder);
            self.raise_alarms(process, operator, recorder);
            let decisions = process.state().decisions_from(round.0);
            for line in self
                .event_log
                .lines(&self.alarms, &decisions, self.port.now())
            {
                progress.aside(|| line.log());
            }
            recorder.round(process.state(), Some(self.counts()));

            if let Some(monitor) = &mut monitor {
                let (port, state) = (&self.port, process.state());
                let (players, collector) = (&port.players, &port.collector);
                let view = View {
                    run: port.run,
                    round,
                    state,
                    players,
                    collector,
                    recorder,
                    alarms: &self.alarms,
                    round_time,
                };
                let is_last = Some(round.next().0) == self.setup.rounds;
                monitor.round(&view, port.link.publisher(), is_last);
            }
            operator.keep(process.state());
            progress.add(1);
            // A late round is never made up for: the guard counts its ramp in rounds.
            due = if round_time > self.setup.period {
                self.port.now()
            } else {
                began + self.setup.period
            };
        }
        Ok(())
    }

    /// Rounds, limits and sensors' ages go by a clock that only runs. Tariffs and schedules follow
    /// the wall clock, so whoever reads the record needs to know.
    fn note_clock_step(&mut self, recorder: &mut Recorder) {
        if let Some(step_s) = self.clock.look() {
            let detail = format!("this host's clock stepped by {step_s:+.0} s");
            tracing::warn!("{detail}");
            recorder.note("clock", "plant", &detail);
        }
    }

    fn raise_alarms(
        &mut self,
        process: &dyn Process,
        operator: &Operator,
        recorder: &mut Recorder,
    ) {
        let mut alarms = match process.state() {
            crate::process::State::Water(zone) => zone.reading.alarms.clone(),
            _ => Vec::new(),
        };
        self.port.alarms(&mut alarms);
        alarms.extend(recorder.alarm().or_else(|| operator.alarm()));
        alarms.sort_by_key(|alarm| alarm.kind);
        for alarm in Alarm::missing(&alarms, &self.alarms) {
            *self.raised.entry(alarm.kind).or_default() += 1;
            let detail = format!("{}: {}", alarm.kind.name(), alarm.message);
            recorder.note("alarm", &alarm.subject, &detail);
        }
        for alarm in Alarm::missing(&self.alarms, &alarms) {
            recorder.note("cleared", &alarm.subject, alarm.kind.name());
        }

        self.alarms = alarms;
    }

    /// Gives up the site and disconnects.
    pub async fn close(self) {
        self.port.close().await;
    }
}
