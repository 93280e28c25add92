//! The ways to price a round. [`PricingMode::choose`] picks one, and each is a [`Pricer`] in a
//! module of its own.

mod changeover;
mod handover;
mod lone;
mod paid_only;
mod planned;
mod pricer;
mod screen;
mod sharing;
mod speed_effects;
mod staging;
#[cfg(test)]
mod tests;

use isobar_hydraulics::Speed;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::ModelSource;

pub(crate) use pricer::{Allowed, Move};

use crate::cost::Situation;
use crate::guard::Waiting;
use crate::model::{Estimator, ModelState};
use changeover::Changeover;
use paid_only::PaidOnly;
use planned::Planned;
use pricer::{Predicted, Pricer};
use screen::Screen;
use sharing::Sharing;
use staging::Staging;

/// What the choice of a mode rests on, besides the zone's file.
pub(crate) struct Grounds<'a> {
    pub has_model: bool,
    pub can_predict: bool,
    /// Whether agents hear their what-ifs. If not, costs cannot lead them anywhere.
    pub agents_hear: bool,
    /// While a rotation is under way, no other lineup is sought.
    pub is_rotating: bool,
    /// The speeds that a plan wants, and for how many rounds each pump has been late for them.
    pub plan: Option<(Vec<Speed>, &'a [u32])>,
}

enum PricingMode<'a> {
    PaidOnly(PaidOnly),
    Planned(Planned<'a>),
    Changeover(&'a Changeover),
    Sharing(Sharing<'a>),
    Handover,
    Lone,
}

impl<'a> PricingMode<'a> {
    /// The first mode that applies. `staging` is there if the plant chooses which pumps run.
    fn choose(
        now: Situation<'_>,
        grounds: Grounds<'a>,
        staging: Option<&'a mut Staging>,
        estimator: &mut Estimator,
    ) -> Self {
        match (grounds.plan, staging) {
            _ if !grounds.has_model => Self::PaidOnly(PaidOnly::NoModel),
            _ if !grounds.can_predict => Self::PaidOnly(PaidOnly::ModelNotReady),
            (Some((speeds, late)), _) => Self::Planned(Planned::new(now, &speeds, late)),
            (_, Some(staging)) if grounds.agents_hear && !grounds.is_rotating => {
                staging.step(now, estimator);
                match staging.changeover {
                    Some(ref changeover) => Self::Changeover(changeover),
                    None => Self::Sharing(staging.sharing(now)),
                }
            }
            _ if now.spec.file.cost.handover > 0.0 => Self::Handover,
            _ => Self::Lone,
        }
    }

    fn pricer(&self) -> &dyn Pricer {
        match self {
            Self::PaidOnly(why) => why,
            Self::Planned(plan) => plan,
            Self::Changeover(goal) => *goal,
            Self::Sharing(best) => best,
            Self::Handover => &handover::Handover,
            Self::Lone => &lone::Lone,
        }
    }
}

/// A round's costs.
pub(crate) struct Prices {
    /// For each pump.
    pub paid: Vec<f64>,
    /// What other actions would have cost, by rising pump and action.
    pub what_ifs: Vec<(Move, f64)>,
}

/// What the modes keep from round to round.
#[derive(Default)]
pub(crate) struct Modes {
    pub staging: Option<Staging>,
    screen: Option<Screen>,
    /// The latest round's mode, in words.
    pub description: &'static str,
    /// Why an agent would start or stop its pump in that mode.
    pub why_switch: String,
}

impl Modes {
    pub fn new(spec: &ZoneSpec) -> Self {
        Self {
            staging: spec.has_staging().then(Staging::default),
            screen: Screen::of(spec),
            ..Self::default()
        }
    }

    /// Prices a round, and counts its what-ifs in `model`.
    pub fn price(
        &mut self,
        now: Situation<'_>,
        grounds: Grounds<'_>,
        allowed: Allowed<'_>,
        estimator: &mut Estimator,
        model: &mut ModelState,
    ) -> Prices {
        let mode = PricingMode::choose(now, grounds, self.staging.as_mut(), estimator);
        let pricer = mode.pricer();
        self.description = pricer.describe();
        pricer.why_switch().clone_into(&mut self.why_switch);

        let offers = pricer.offers(now, allowed);
        // A learned model is quick enough to solve everything.
        let is_learned = estimator.source() == Some(ModelSource::Learned);
        if is_learned || matches!(mode, PricingMode::Changeover(_)) {
            self.screen.iter_mut().for_each(Screen::forget);
        }
        let mut solver = |trials: Vec<_>| {
            let asked = trials.len();
            let predicted: Predicted = estimator.predict(trials);
            model.count_what_ifs(asked, asked - predicted.len());
            predicted
        };
        let predicted = match &mut self.screen {
            Some(screen) if !is_learned && pricer.may_screen() => {
                screen.predict(now, pricer, &offers, &mut solver)
            }
            _ => solver(pricer.trials(now, &offers)),
        };
        let pumps = 0..now.speeds.len();
        Prices {
            paid: pumps.map(|pump| pricer.paid(now, pump)).collect(),
            what_ifs: pricer.costs(now, &offers, &predicted),
        }
    }

    /// The changeover that is under way, if one is.
    pub fn changeover(&self) -> Option<&Changeover> {
        self.staging.as_ref()?.changeover.as_ref()
    }

    /// Whose requests must wait for a start or stop, given how that was priced.
    pub fn waiting(&self, spec: &ZoneSpec) -> Waiting {
        if spec.file.cost.handover > 0.0 || self.changeover().is_some() {
            Waiting::AllMoves
        } else {
            Waiting::Switches
        }
    }
}
