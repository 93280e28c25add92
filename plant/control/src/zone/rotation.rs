//! Duty rotation among like pumps. It acts only on the actions that each agent is offered.

use isobar_scenario::spec::Rotation;

use crate::guard::Guard;

/// A handover that has not ended after this long is given up, and tried again after as long.
const PATIENCE_S: f64 = 600.0;

/// A rested pump starts, and then a tired one stops.
#[derive(Debug, Clone, Copy)]
pub struct Handover {
    pub tired: usize,
    pub rested: usize,
    pub began_s: f64,
    /// Whether the rested pump has reached its speed.
    is_relieved: bool,
}

/// Counts running time, and evens it out within each group.
#[derive(Default)]
pub struct Duties {
    groups: Vec<Rotation>,
    /// For each pump.
    pub run_s: Vec<f64>,
    /// For each pump: it is stopped, and a like pump that has run less should start first.
    pub must_wait: Vec<bool>,
    /// The one that is under way.
    pub handover: Option<Handover>,
    last_s: f64,
    not_before_s: f64,
}

impl Duties {
    pub fn new(groups: &[Rotation], pumps: usize) -> Self {
        Self {
            groups: groups.to_vec(),
            run_s: vec![0.0; pumps],
            must_wait: vec![false; pumps],
            ..Self::default()
        }
    }

    /// Takes in a round. `is_steady` says of a pump that its agent has it, and that it does as it
    /// is told. While `is_changing`, the plant is leading the agents to another lineup.
    pub fn update(&mut self, now_s: f64, guards: &[Guard], is_steady: &[bool], is_changing: bool) {
        let since_s = now_s - std::mem::replace(&mut self.last_s, now_s);
        for (run_s, guard) in self.run_s.iter_mut().zip(guards) {
            *run_s += if guard.is_running() { since_s } else { 0.0 };
        }
        self.handover = self
            .handover
            .and_then(|handover| self.advance(handover, guards, is_steady));
        self.must_wait.fill(false);
        for group in self.groups.iter().filter(|_| !is_changing) {
            let by_run = |a: &usize, b: &usize| self.run_s[*a].total_cmp(&self.run_s[*b]);
            let free = |running: bool| {
                let pumps = group.pumps.iter().copied();
                pumps.filter(move |&pump| {
                    is_steady[pump]
                        && guards[pump].is_running() == running
                        && guards[pump].could_switch_freely()
                })
            };
            let Some(rested) = free(false).min_by(by_run) else {
                continue;
            };
            free(false).for_each(|pump| self.must_wait[pump] = pump != rested);
            let is_due = |&tired: &usize| self.run_s[tired] - self.run_s[rested] >= group.lead_s;
            if self.handover.is_none() && now_s >= self.not_before_s {
                let tired = free(true).max_by(by_run).filter(is_due);
                self.handover = tired.map(|tired| Handover {
                    tired,
                    rested,
                    began_s: now_s,
                    is_relieved: false,
                });
            }
        }
    }

    /// The handover as it stands now, unless it is over.
    fn advance(
        &mut self,
        handover: Handover,
        guards: &[Guard],
        is_steady: &[bool],
    ) -> Option<Handover> {
        let (tired, rested) = (&guards[handover.tired], &guards[handover.rested]);
        if !tired.is_running() {
            return None;
        }
        if !tired.in_control()
            || !rested.in_control()
            || self.last_s - handover.began_s > PATIENCE_S
        {
            self.not_before_s = self.last_s + PATIENCE_S;
            return None;
        }
        let has_caught_up = rested.position() >= tired.position();
        let is_relieved = handover.is_relieved
            || (rested.is_running() && has_caught_up && is_steady[handover.rested]);
        Some(Handover {
            is_relieved,
            ..handover
        })
    }

    /// Narrows what the guard allows a pump. The list is rising, and is never left empty.
    pub fn narrow(&self, pump: usize, guards: &[Guard], allowed: &mut Vec<usize>) {
        let wanted = match self.handover {
            Some(handover) if pump == handover.rested && !handover.is_relieved => {
                guards[handover.tired].position()
            }
            Some(handover) if pump == handover.tired && handover.is_relieved => 0,
            _ if self.must_wait[pump] => 0,
            _ => return,
        };
        let nearest = allowed
            .iter()
            .copied()
            .min_by_key(|action| (wanted > 0 && *action == 0, action.abs_diff(wanted)));
        allowed.retain(|&action| Some(action) == nearest);
    }
}
