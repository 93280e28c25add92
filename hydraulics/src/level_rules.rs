//! A user's network file with rules on tanks' levels in place of its pumps' controls.

use std::fmt::Write;
use std::ops::Range;

use crate::engine::Result;
use crate::source::join;
use crate::timed::{END, clock};
use crate::{Network, Prices, Speed, Timed, Trigger};

const DAY_S: u64 = 86_400;

/// For a time, a pump is set to a speed whenever a tank's level is past a limit.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LevelRule {
    /// The pump's place among the links.
    pub link: usize,
    /// Its speed from then on.
    pub speed: Speed,
    /// A tank's level that is [`Trigger::Below`] or [`Trigger::Above`] a limit. With any other, or
    /// none, the time is enough.
    pub trigger: Option<Trigger>,
    /// When it holds: seconds from the start or, if it `is_daily`, from any midnight.
    pub times_s: Range<u64>,
    /// Whether it holds every day.
    pub is_daily: bool,
}

impl LevelRule {
    /// A rule.
    pub fn new(
        link: usize,
        speed: Speed,
        trigger: Option<Trigger>,
        times_s: Range<u64>,
        is_daily: bool,
    ) -> Self {
        Self {
            link,
            speed,
            trigger,
            times_s,
            is_daily,
        }
    }
}

impl Network {
    /// As [`Self::with_schedule`], where `first` gives each pump's speed at the start, and these
    /// rules are checked at every step.
    pub fn with_level_rules(
        &self,
        first: &[Timed],
        rules: &[LevelRule],
        duration_s: u64,
        step_s: u64,
        prices: &Prices,
    ) -> Result<String> {
        let mut text = self.with_schedule(first, duration_s, step_s, prices)?;
        text.truncate(text.len() - END.len());
        let _ = writeln!(text, "\n[TIMES]\nRule Timestep {}", clock(step_s));
        text += "\n[RULES]\n;The trigger levels from `plant plan --triggers`\n";
        for (number, rule) in (1..).zip(rules) {
            self.write_level_rule(&mut text, number, rule);
        }
        Ok(text + END)
    }

    fn write_level_rule(&self, text: &mut String, number: usize, rule: &LevelRule) {
        let (Range { start, end }, time) = (
            rule.times_s.clone(),
            if rule.is_daily { "CLOCKTIME" } else { "TIME" },
        );
        let _ = writeln!(
            text,
            "RULE isobar-{number}\nIF SYSTEM {time} >= {}",
            clock(start)
        );
        if !rule.is_daily || end < DAY_S {
            let _ = writeln!(text, "AND SYSTEM {time} < {}", clock(end));
        }
        let level = match rule.trigger {
            Some(Trigger::Below(node, level)) => Some((node, "BELOW", level)),
            Some(Trigger::Above(node, level)) => Some((node, "ABOVE", level)),
            _ => None,
        };
        if let Some((node, side, level)) = level {
            let (id, level) = (join(&[&self.nodes[node].id]), level.0 / self.units.metres);
            let _ = writeln!(text, "AND TANK {id} LEVEL {side} {level:.3}");
        }
        let action = match rule.speed {
            Speed::OFF => "STATUS IS CLOSED".to_owned(),
            speed => format!("SETTING IS {speed}"),
        };
        let _ = writeln!(
            text,
            "THEN PUMP {} {action}\n",
            join(&[&self.links[rule.link].id])
        );
    }
}
