//! What a user should know of a file that opens.

use crate::file::{BridgeKeys, DemandKeys, EventType, FeedbackMode, PumpKeys};
use crate::spec::ZoneSpec;
use crate::values::some_of;
use crate::wiring::{FieldWiring, Place};

/// A warning for each setting that is given, and that has no effect for a cause that holds.
///
/// Each row has the setting's name, whether it is given, the cause, and whether that holds.
pub fn without_effect<'a>(
    rows: impl IntoIterator<Item = (&'a str, bool, &'a str, bool)>,
) -> Vec<String> {
    let mut idle: Vec<_> = rows.into_iter().filter(|row| row.1 && row.3).collect();
    idle.dedup_by_key(|row| row.0);
    let warning = |(setting, _, cause, _)| format!("{setting} has no effect {cause}");
    idle.into_iter().map(warning).collect()
}

impl ZoneSpec {
    /// How the files that it names were read.
    pub fn readings(&self) -> Vec<String> {
        let mut readings: Vec<String> = self.series.iter().map(|series| series.reading()).collect();
        if let Some(network) = &self.network {
            let name = &network.name;
            readings.extend_from_slice(network.notices());
            let mut events = self.file.events.iter();
            let has_fire = events.any(|event| event.kind == EventType::Fire);
            if let Some(required) = network.required_pressure().filter(|_| has_fire) {
                readings.push(format!(
                    "demand in {name} depends on pressure, so a fire flow shrinks too while its \
                     node is under {required:.1}"
                ));
            }
            readings.extend(self.code_page.map(|code_page| {
                format!("{name}: read as {code_page}; the key `encoding` can say otherwise")
            }));
        }
        readings.extend_from_slice(self.tariff.notices());
        readings
    }

    /// What a user should know before agents run it.
    pub fn notices(&self) -> Vec<String> {
        let mut notices = Vec::from_iter(self.automation_notice());
        if !self.has_what_ifs() {
            notices.push(
                "with no network, agents probe on cost-only feedback; pressure is steadier with \
                 source = \"learned\" under [model]"
                    .to_owned(),
            );
        }
        if self.file.cost.handover > 0.0 && self.tank_ids().is_empty() {
            notices
                .push("without cost.handover, the plant would choose which pumps run".to_owned());
        }
        notices
    }

    /// Says which of the network file's automation gives way to the agents, if any does.
    pub(crate) fn automation_notice(&self) -> Option<String> {
        let network = self.network.as_ref()?;
        let pumps = self.places.pumps.iter().map(|&link| &network.links[link]);
        let mut taken = pumps.filter(|link| link.automations > 0).peekable();
        taken.peek()?;
        Some(format!(
            "the controls, rules and patterns of {} give way to the agents on these pumps: {}",
            network.name,
            some_of(taken.map(|link| link.id.as_str()))
        ))
    }

    /// A warning for each key that has no effect in a run with this feedback.
    #[rustfmt::skip]
    pub fn idle_keys(&self, feedback: FeedbackMode) -> Vec<String> {
        const COST_ONLY: &str = "with cost-only feedback, which tells an agent only what it paid";
        const NO_POINTS: &str = "with no field points, such as [node.sensor] and [pump.io]";
        const NO_SERIES: &str = "without demand.series";
        let file = &self.file;
        let (cost, demand, bridge) = (&file.cost, &file.demand, &file.bridge);
        let (usual_demand, usual_bridge) = (DemandKeys::default(), BridgeKeys::default());
        let is_cost_only = feedback == FeedbackMode::CostOnly || !self.has_what_ifs();
        let (stages, screens) = (cost.staging == Some(true), file.model.screen == Some(true));
        let (hands_over, no_points) = (cost.handover > 0.0, !file.has_field_points());
        let (no_network, no_series) = (self.network.is_none(), demand.series.is_none());
        let none_stops = file.pumps.iter().all(|pump| pump.off.is_none());
        let times_no_flow = |pump: &PumpKeys| {
            pump.no_flow_s != PumpKeys::default().no_flow_s && pump.min_flow_lps.is_none()
        };
        let reads_prices = file.tariff.as_ref().is_some_and(|keys| keys.describes_missing_file());
        let mut warnings = without_effect([
            ("cost.staging", stages, "with [plan], which chooses the pumps itself", file.plan.is_some()),
            ("cost.staging", stages, COST_ONLY, is_cost_only),
            ("cost.handover", hands_over, COST_ONLY, is_cost_only),
            ("cost.handover", hands_over, "while no pump has the key `off`", none_stops),
            ("model.screen", screens, "with cost.handover, which moves pumps together", hands_over),
            ("model.screen", screens, "with a learned model, which is quick", self.is_learned()),
            ("model.screen", screens, "without the key `network`", no_network),
            ("[plan]", file.plan.is_some(), "with cost-only feedback: [plan] needs full feedback", is_cost_only),
            ("encoding", file.encoding.is_some(), "without the key `network`", no_network),
            ("[bridge]: write", bridge.write, NO_POINTS, no_points),
            ("[bridge]: rehearsal", bridge.rehearsal, NO_POINTS, no_points),
            ("[bridge]: heartbeat_s", bridge.heartbeat_s != usual_bridge.heartbeat_s, NO_POINTS, no_points),
            ("[bridge]: demand", bridge.demand.is_some(), NO_POINTS, no_points),
            ("[bridge]: scada_config", bridge.scada_config.is_some(), NO_POINTS, no_points),
            ("[[device]]", !file.devices.is_empty(), NO_POINTS, no_points),
            ("demand.series_column", demand.series_column.is_some(), NO_SERIES, no_series),
            ("demand.series_unit", demand.series_unit != usual_demand.series_unit, NO_SERIES, no_series),
            ("demand.series_time_unit", demand.series_time_unit.is_some(), NO_SERIES, no_series),
            ("demand.regime_time_s", demand.regime_time_s != usual_demand.regime_time_s, "without demand.regimes", demand.regimes.is_empty()),
            ("no_flow_s", file.pumps.iter().any(times_no_flow), "on a pump with no min_flow_lps", true),
            ("tariff.prices_column or prices_per", reads_prices, "without tariff.prices", true),
        ]);
        warnings.extend(self.idle_devices());
        warnings.iter().map(|warning| format!("{}: {warning}", self.name)).collect()
    }

    /// A warning for each of a site's devices that no point is on.
    fn idle_devices(&self) -> impl Iterator<Item = String> {
        let channels = FieldWiring::of(self).unwrap_or_default().channels;
        let is_idle = move |device| {
            let mut places = channels.iter().map(|channel| &channel.place);
            !channels.is_empty()
                && !places.any(|at| matches!(at, Place::Register(on, _) if *on == device))
        };
        let devices = self.file.devices.iter().enumerate();
        let idle = devices.filter(move |(place, _)| is_idle(*place));
        idle.map(|(_, device)| {
            format!(
                "[[device]] {:?} has no effect with no points on it",
                device.id
            )
        })
    }
}
