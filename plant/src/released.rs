//! Released paths of items that live in internal crates. Nothing in Isobar uses them.
//!
//! `tests/released` stops compiling if one is lost.

/// Alarms.
pub mod alarm {
    pub use isobar_control::alarm::{Alarm, Kind};
}

/// The guard of one pump.
pub mod guard {
    pub use isobar_control::guard::{
        Closeness, Command, Guard, Limits, Mode, Pressure, Reason, Request, Switching,
    };
}

/// Conditional regret.
pub mod regret {
    pub use isobar_control::regret::Regret;
}

/// A scenario or site file, read and checked against its network.
pub mod scenario {
    pub use isobar_scenario::released::Scenario;
    pub use isobar_scenario::{BUILT_IN, BUILT_IN_NETWORK, series};

    /// What a scenario must satisfy beyond its types.
    pub mod check {
        pub use isobar_scenario::released::{check, find_junction, find_pump, find_tank};
        pub use isobar_scenario::values::{MAX_ITEMS, distinct};
    }

    /// The scenario file as written, with the keys that it had at first.
    pub mod format {
        pub use isobar_scenario::file::{OffSpec, PiSpec, Regime, SeriesUnit, Step};
        pub use isobar_scenario::released::{
            CostSpec, DemandSpec, Event, EventKind, File, NodeSpec, PumpSpec, TankSpec,
        };
    }

    /// Values that people write in more than one way, and the check of a number's range.
    pub mod values {
        pub use isobar_scenario::values::{Fallback, Time, id, pair, some_of, within};
    }
}

/// A pressure zone: its equipment, its targets, its costs and its guards.
pub mod water {
    use std::sync::Arc;
    use std::time::Duration;

    use anyhow::Result;
    use isobar_control::model::{Engines, Trial};
    use isobar_hydraulics::{Conditions, Network, Plan, Solution, Speed};

    pub use isobar_control::cost::{Pricing, Target, Targets};
    pub use isobar_control::equipment::{Equipment, Reading};
    pub use isobar_control::simulator::Simulator;
    pub use isobar_control::zone::{EMPTY, TOLERANCE, Zone, ZoneOptions};

    /// One instant of a scenario as a perturbed game.
    pub mod as_game {
        pub use crate::desk::as_game::{as_game, profiles};
    }

    /// Speeds to solve for.
    #[derive(Debug, Clone)]
    pub struct Question {
        /// Questions that are alike should share one: they then start from each other's answers.
        pub topic: usize,
        /// One for each pump.
        pub speeds: Vec<Speed>,
    }

    /// A pool of what-if engines.
    pub struct Twin(Engines);

    impl Twin {
        /// Opens enough engines for this many topics.
        pub fn new(network: &Arc<Network>, plan: &Plan, topics: usize) -> Result<Self> {
            Engines::new(network, plan, topics).map(Self)
        }

        /// One answer for each question: `None` where the solver did not converge.
        pub fn answer(
            &mut self,
            conditions: &Conditions,
            questions: &[Question],
        ) -> Vec<Option<Solution>> {
            let trial = |question: &Question| Trial::new(question.topic, question.speeds.clone());
            self.0
                .solve(conditions, &questions.iter().map(trial).collect::<Vec<_>>())
        }

        /// The time spent inside the engine's solver so far, on all threads.
        pub fn engine_time(&self) -> Duration {
            self.0.engine_time()
        }
    }
}

/// Real equipment, over Modbus and SCADA topics.
pub mod bridge {
    use std::sync::Arc;
    use std::time::Duration;

    use anyhow::Result;
    use isobar_control::equipment::{Equipment, Reading};
    use isobar_control::guard::Command;
    use isobar_hydraulics::Metres;
    use isobar_scenario::released::Scenario;
    use isobar_wire::{Connection, Round};

    pub use isobar_control::model::Mirror;
    pub use isobar_field::{Failure, Field, extract, scada_identity};
    pub use isobar_scenario::released::{Channel, Source, Wiring};
    pub use isobar_scenario::wiring::{Quantity, Register};

    /// The parts of a site file that say where things are read and written.
    pub mod format {
        pub use isobar_scenario::file::{Encoding, Parity, Table, WordOrder};
        pub use isobar_scenario::released::{BridgeSpec, DeviceSpec, Point, PumpPoints};
    }

    /// The simulator, served as Modbus TCP drives and sensors.
    pub mod emulator {
        use std::net::SocketAddr;

        use super::{Arc, Duration, Result, Scenario};

        /// Simulates a round each `period` and serves it, for this many rounds or for ever.
        pub async fn serve(
            scenario: &Arc<Scenario>,
            address: SocketAddr,
            seed: u64,
            period: Duration,
            rounds: Option<u64>,
        ) -> Result<()> {
            let spec = Arc::clone(scenario).into();
            isobar_field::emulator::serve(&spec, address, seed, period, rounds).await
        }
    }

    /// A site's equipment. If the site file has a network, its readings carry conditions.
    pub struct Bridge {
        equipment: isobar_field::Bridge,
        mirror: Option<Mirror>,
    }

    impl Bridge {
        /// Connects to a site whose rounds come `period` apart.
        pub fn open(
            scenario: &Arc<Scenario>,
            scada: Option<&Connection>,
            period: Duration,
        ) -> Result<Self> {
            Ok(Self {
                equipment: isobar_field::Bridge::open(
                    &Arc::clone(scenario).into(),
                    scada.map(Into::into).as_ref(),
                    period,
                )?,
                mirror: scenario
                    .network
                    .as_ref()
                    .map(|_| Mirror::new(scenario))
                    .transpose()?,
            })
        }
    }

    impl Equipment for Bridge {
        fn read(&mut self, round: Round) -> Result<Reading> {
            let mut reading = self.equipment.read(round)?;
            if let Some(mirror) = &mut self.mirror {
                mirror.complete(&mut reading, self.equipment.details().demand_lps);
            }
            Ok(reading)
        }

        fn write(&mut self, commands: &[Command]) -> Result<()> {
            self.equipment.write(commands)
        }

        fn pressure_map(&self) -> Option<Vec<Metres>> {
            self.mirror.as_ref()?.pressures()
        }
    }
}
