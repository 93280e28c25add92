//! Keys that have no effect: each gets a warning that names it, and its file still opens.

use isobar_plant::process::FeedbackMode::{CostOnly, Full};
use isobar_scenario::ZoneSpec;

use crate::example;
use crate::sites::{LEARNED, spec};

const SCREEN: &str = "[model]\nscreen = true\n";
const DEVICE: &str = "[[device]]\nid = 'spare'\ntcp = '127.0.0.1:502'\n";

/// Two pumps that can stop, with more tables.
fn zone(more: &str) -> String {
    let pump = |id| format!("[[pump]]\nid = '{id}'\noff = {{}}\n");
    let top = "network = 'two-stations.inp'\n[[node]]\nid = 'Hill'\nsetpoint_m = 25\n";
    [top, &pump("west"), &pump("east"), more].concat()
}

#[test]
fn a_key_that_has_no_effect_is_named_once_with_the_cause() {
    let (staging, handover) = ("[cost]\nstaging = true\n", "[cost]\nhandover = 2\n");
    for (more, feedback, expected) in [
        (
            format!("{staging}[plan]"),
            Full,
            "cost.staging has no effect with [plan]",
        ),
        (
            staging.into(),
            CostOnly,
            "cost.staging has no effect with cost-only",
        ),
        (
            handover.into(),
            CostOnly,
            "cost.handover has no effect with cost-only",
        ),
        (
            "[plan]".into(),
            CostOnly,
            "[plan] has no effect with cost-only",
        ),
        (
            format!("{handover}{SCREEN}"),
            Full,
            "model.screen has no effect with cost.handover",
        ),
        (
            format!("{LEARNED}screen = true"),
            Full,
            "model.screen has no effect with a learned",
        ),
        (
            "[bridge]\nwrite = true".into(),
            Full,
            "[bridge]: write has no effect with no field",
        ),
        (
            DEVICE.into(),
            Full,
            "[[device]] has no effect with no field points",
        ),
        (
            "[demand]\nseries_unit = 'L/s'".into(),
            Full,
            "demand.series_unit has no effect",
        ),
        ("no_flow_s = 5".into(), Full, "no_flow_s has no effect"),
        (
            "[tariff]\nprices_per = 'MWh'".into(),
            Full,
            "prices_per has no effect",
        ),
    ] {
        let warnings = spec(&zone(&more)).idle_keys(feedback);
        let is_right = |only: &String| only.contains("zone.toml: ") && only.contains(expected);
        assert!(
            matches!(&warnings[..], [only] if is_right(only)),
            "{more}: {warnings:?}"
        );
    }
}

#[test]
fn a_key_that_has_an_effect_gets_no_warning() {
    // A simulation's twin is judged by `max_twin_error_m` too.
    for more in [
        "[cost]\nstaging = true",
        SCREEN,
        "[plan]",
        "[bridge]\nmax_twin_error_m = 5",
    ] {
        assert_eq!(spec(&zone(more)).idle_keys(Full), [""; 0], "{more}");
    }
}

#[test]
fn a_sites_device_with_no_point_on_it_is_named() {
    let path = example("rehearsal/site.toml");
    let text = std::fs::read_to_string(&path).unwrap();
    let warnings = |text: &str| ZoneSpec::parse(&path, text).unwrap().idle_keys(Full);
    assert_eq!(warnings(&text), [""; 0]);
    let idle = "[[device]] \"spare\" has no effect with no points on it";
    assert!(matches!(&warnings(&(text + DEVICE))[..], [only] if only.ends_with(idle)));
}
