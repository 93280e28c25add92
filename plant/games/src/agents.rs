//! Agents that hear their costs with no broker.

use anyhow::{Context, Result};
use isobar_agent::{Agent, Rule};
use isobar_control::feedback::Choice;
use isobar_wire::{Cost, Round};

use crate::Match;

/// One agent for each player.
pub struct Agents(Vec<Agent>);

impl Agents {
    /// For a game. The rules are for the players in turn, and are repeated if they run out.
    pub fn new(played: &Match, rules: &[Rule], seed: u64) -> Self {
        let names = played.game().players().iter().map(|player| &player.name);
        Self::of(names, rules, seed)
    }

    /// For the players with these ids, who take the rules in turn.
    pub fn of<'a>(ids: impl IntoIterator<Item = &'a String>, rules: &[Rule], seed: u64) -> Self {
        let players = ids.into_iter().zip(rules.iter().cycle());
        let agents = players.map(|(id, &rule)| Agent::with_rule(id, Some(rule), seed));
        Self(agents.collect())
    }

    /// Answers a round's costs.
    pub fn answer(
        &mut self,
        played: &mut Match,
        costs: &[Cost],
        choices: &mut [Choice],
    ) -> Result<()> {
        // Over a broker, an agent asks for advice when it hears its first cost.
        let is_asked = played.round() > Round(0) && self.0.iter().any(Agent::wants_advice);
        let advice = if is_asked { played.advise(costs) } else { &[] };
        self.hear(costs, advice, choices)
    }

    /// Answers a round's costs, with each player's advice if there is any.
    pub fn hear(&mut self, costs: &[Cost], advice: &[u16], choices: &mut [Choice]) -> Result<()> {
        let players = self.0.iter_mut().zip(costs).zip(choices);
        for (player, ((agent, cost), choice)) in players.enumerate() {
            let answer = agent.handle_advised(cost, advice.get(player).copied());
            *choice = Choice::Act(answer.context("an agent refused a fresh cost")?.action);
        }
        Ok(())
    }

    /// Plays these rounds of a match.
    pub fn play(&mut self, played: &mut Match, rounds: std::ops::Range<u64>) -> Result<()> {
        let mut costs = vec![Cost::default(); self.0.len()];
        let mut choices = vec![Choice::Act(0); self.0.len()];
        for round in rounds.map(Round) {
            played.play_round(round);
            played.write_costs(&mut costs);
            costs.iter_mut().for_each(|cost| cost.round = round);
            self.answer(played, &costs, &mut choices)?;
            played.choose(&choices);
        }
        Ok(())
    }
}
