//! What the plant decided and why, in words for an operator. None of it reaches an agent.

/// One decision.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct Decision {
    /// Counts a run's decisions, from 0.
    pub number: u64,
    /// The round in which it was made.
    pub round: u64,
    /// That round's time of day, in seconds.
    pub clock_s: f64,
    /// `model`, `mode`, `lineup`, `rotation`, `plan`, `start` or `stop`.
    pub kind: &'static str,
    /// `plant`, or `pump` and an id.
    pub subject: String,
    /// One plain sentence.
    pub text: String,
}
