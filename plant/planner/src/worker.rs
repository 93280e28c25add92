//! The thread on which a zone's plans are made.

use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};

use anyhow::{Context, Result, anyhow};
use isobar_control::plan::{Outlook, Planner, Timetable};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::PlanKeys;

use crate::rolling::PlanMemory;
use crate::rules::Rules;

/// A [`Planner`] whose work never holds up its caller.
pub struct Rolling {
    outlooks: Sender<Outlook>,
    plans: Receiver<Result<Timetable>>,
}

impl Rolling {
    /// Starts the thread. It ends once this is dropped and its last plan is done.
    pub fn start(spec: &ZoneSpec, settings: PlanKeys) -> Result<Self> {
        let ((outlooks, asked), (answers, plans)) = (channel::<Outlook>(), channel());
        let spec = spec.clone();
        // A pool of its own: a round's what-ifs must never queue behind a plan.
        let pool = rayon::ThreadPoolBuilder::new().build()?;
        let work = move || {
            let mut memory = pool.install(|| Rules::new(&spec, settings).map(PlanMemory::new));
            for outlook in asked {
                let plan = match &mut memory {
                    Ok(memory) => pool.install(|| memory.plan(&outlook)),
                    Err(error) => Err(anyhow!("{error:#}")),
                };
                if answers.send(plan).is_err() {
                    return;
                }
            }
        };
        std::thread::Builder::new()
            .name("planner".to_owned())
            .spawn(work)
            .context("cannot start the planner")?;
        Ok(Self { outlooks, plans })
    }
}

impl Planner for Rolling {
    fn ask(&mut self, outlook: Outlook) {
        // If the thread has ended, the answer says so.
        let _ = self.outlooks.send(outlook);
    }

    fn answer(&mut self, wait: bool) -> Option<Result<Timetable>> {
        let answer = if wait {
            self.plans.recv().map_err(TryRecvError::from)
        } else {
            self.plans.try_recv()
        };
        match answer {
            Ok(plan) => Some(plan),
            Err(TryRecvError::Empty) => None,
            Err(TryRecvError::Disconnected) => Some(Err(anyhow!("the planner has stopped"))),
        }
    }
}
