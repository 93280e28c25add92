//! A game's agents, hearing their costs with no broker.

use anyhow::{Context, Result};
use isobar_agent::{Agent, Rule};
use isobar_control::feedback::Choice;
use isobar_wire::{Cost, Round};

use crate::Match;

/// One agent for each player.
pub struct Agents(Vec<Agent>);

impl Agents {
    /// The rules are for the players in turn, and are repeated if they run out.
    pub fn new(played: &Match, rules: &[Rule], seed: u64) -> Self {
        let players = played.game().players().iter().zip(rules.iter().cycle());
        let agents =
            players.map(|(player, &rule)| Agent::with_rule(&player.name, Some(rule), seed));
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
        for (player, ((agent, cost), choice)) in
            self.0.iter_mut().zip(costs).zip(choices).enumerate()
        {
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
