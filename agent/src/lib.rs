//! One pump's controller: it hears what each round cost, and answers with an action.
//!
//! [`Agent`] is the whole of its behaviour and does no I/O. It knows nothing of the network or of
//! other pumps.

mod agent;
pub mod checkpoint;
pub mod daemon;
pub mod learner;
mod released;
mod responder;

pub use agent::Agent;
pub use learner::{Controller, Rule};
pub use released::host;
