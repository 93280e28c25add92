//! The released list of four learners, which can gain no variant.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Rule;

/// Four of the learners, by the names that users know. [`Rule`] has them all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Controller {
    /// Forgetful regret matching, for costs that drift. The default for pumps.
    Tracking,
    /// Seeks an action with no regret under any disturbance. The default for games.
    Robust,
    /// The paper's recursion, with a normaliser that leaves a chance of staying.
    Pcrm,
    /// The paper's Algorithm 1 to the letter. It does not converge.
    PcrmPrinted,
}

impl Controller {
    /// Every one.
    pub const ALL: [Self; 4] = [Self::Tracking, Self::Robust, Self::Pcrm, Self::PcrmPrinted];

    /// The default for a pump (`ordered` actions) or a game.
    pub fn default_for(ordered: bool) -> Self {
        if ordered {
            Self::Tracking
        } else {
            Self::Robust
        }
    }

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        Rule::from(self).name()
    }
}

impl From<Controller> for Rule {
    fn from(controller: Controller) -> Self {
        match controller {
            Controller::Tracking => Self::Tracking,
            Controller::Robust => Self::Robust,
            Controller::Pcrm => Self::Pcrm,
            Controller::PcrmPrinted => Self::PcrmPrinted,
        }
    }
}

impl fmt::Display for Controller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Controller {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        isobar_host::text::named("learner", name, &Self::ALL)
    }
}
