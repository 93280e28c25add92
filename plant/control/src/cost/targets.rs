//! What pressure is wanted at each node now.

use anyhow::{Context, Result, ensure};
use isobar_hydraulics::Metres;
use isobar_scenario::file::{EventType, ZoneFile};

/// The pressures that count as right. For a set point, `low` equals `high`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Target {
    /// The lower end.
    pub low: Metres,
    /// The upper end.
    pub high: Metres,
}

impl Target {
    /// The right pressure that is nearest to this one.
    pub fn nearest(self, pressure: Metres) -> Metres {
        Metres(pressure.0.max(self.low.0).min(self.high.0))
    }

    /// How far above (positive) or below the target a pressure is.
    pub fn error(self, pressure: Metres) -> Metres {
        pressure - self.nearest(pressure)
    }

    /// A band made narrower at both ends. A set point stays as it is.
    pub fn narrowed(self, margin: Metres) -> Self {
        if self.low == self.high {
            self
        } else {
            Self {
                low: self.low + margin,
                high: self.high - margin,
            }
        }
    }
}

/// Every node's target. An operator overrides an event, which overrides the schedule.
#[derive(Debug, Clone)]
pub struct Targets {
    current: Vec<Target>,
    operator: Vec<Option<Metres>>,
    objective: u32,
}

impl Targets {
    /// The targets at these times into the run and into the day.
    pub fn of(file: &ZoneFile, time_s: f64, clock_s: f64) -> Self {
        let mut targets = Self {
            current: Vec::new(),
            operator: vec![None; file.nodes.len()],
            objective: 0,
        };
        targets.current = (0..file.nodes.len())
            .map(|node| targets.wanted(file, node, time_s, clock_s))
            .collect();
        targets
    }

    /// One for each node.
    pub fn current(&self) -> &[Target] {
        &self.current
    }

    /// Counts the changes of target.
    pub fn objective(&self) -> u32 {
        self.objective
    }

    /// Moves on to a new time.
    pub fn advance(&mut self, file: &ZoneFile, time_s: f64, clock_s: f64) {
        let mut changed = false;
        for node in 0..self.current.len() {
            let wanted = self.wanted(file, node, time_s, clock_s);
            changed |= std::mem::replace(&mut self.current[node], wanted) != wanted;
        }
        self.objective = self.objective.wrapping_add(u32::from(changed));
    }

    /// Takes an operator's set point, if it is within the node's bounds, from the next update.
    pub(crate) fn take_set_point(
        &mut self,
        file: &ZoneFile,
        id: &str,
        value: Option<Metres>,
    ) -> Result<()> {
        let node = file
            .nodes
            .iter()
            .position(|node| node.id == id)
            .with_context(|| format!("there is no node {id:?}"))?;
        if let Some(value) = value {
            let [low, high] = file.nodes[node]
                .operator_range_m
                .context("the node has no operator_range_m")?;
            ensure!(
                (low..=high).contains(&value.0),
                "{value} is outside operator_range_m, {low} to {high}"
            );
        }
        self.operator[node] = value;
        Ok(())
    }

    fn wanted(&self, file: &ZoneFile, node: usize, time_s: f64, clock_s: f64) -> Target {
        let keys = &file.nodes[node];
        let events = file
            .events
            .iter()
            .filter(|event| event.is(EventType::Setpoint, time_s) && event.node == keys.id);
        let event = events
            .max_by(|a, b| a.start.0.total_cmp(&b.start.0))
            .and_then(|event| event.setpoint_m);
        let last_step = keys.schedule.iter().rfind(|step| step.at.0 <= clock_s);
        let scheduled = last_step.map(|step| step.setpoint_m);
        let ordered = self.operator[node].map(|value| value.0);
        let setpoint = ordered.or(event).or(scheduled).or(keys.setpoint_m);
        let narrow = setpoint.map(|setpoint| [setpoint; 2]);
        let [low, high] = narrow.or(keys.band_m).unwrap_or_default().map(Metres);
        Target { low, high }
    }
}
