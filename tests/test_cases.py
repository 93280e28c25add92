"""`plant init` and `plant study` on the inputs in ../shared/cases, whose README gives the right results."""

import re

import pytest
from harness import rows
from replay import read_script, replay


@pytest.fixture
def cases(shared):
    return shared / "cases"


def study(lab, network, *flags):
    """For the scenario that `init` proposes: the verdict, and each controller's result."""
    scenario = lab.run("plant", "init", network)
    found = lab.start("plant", "study", lab.write("s.toml", scenario), "--json", "--out", "out", *flags).json()
    return found["verdict"], {result["controller"]: result for result in found["results"]}


@pytest.mark.parametrize("case", ["prv-zone", "sump-interlock", "fills-reservoir", "pda-no-tank", "no-tank-default"])
def test_agents_keep_the_files_service_by_an_independent_replay(lab, cases, case):
    network = cases / case / "net.inp"
    verdict, results = study(lab, network)
    duration_s = round(results["tracking"]["hours"] * 3600)
    ours = replay(network, duration_s, 60, read_script(lab.folder / "out/tracking/rounds.csv"))
    file = replay(network, duration_s, 60)
    assert not verdict["harms"] and not ours.harmed(file) and ours.emptied() <= file.emptied()
    assert ours.delivered_m3 == pytest.approx(file.delivered_m3, rel=0.005)
    for name, owed_m3 in file.reservoirs_m3.items():
        assert owed_m3 <= 0 or ours.reservoirs_m3[name] > owed_m3 - 0.02 * file.delivered_m3
    assert results["tracking"]["kwh"] == pytest.approx(ours.kwh, rel=0.01)


@pytest.mark.parametrize(
    "case, figure, right",
    [
        ("speed-pattern", "kwh", 456),
        ("speed-pattern", "pumped_m3", 2369),
        ("vol-curve", "stored_m3", 436),
        ("demand-charge", "energy_cost", 122.9),
        ("rule-step", "kwh", 438),
        ("long-pattern-row", "kwh", 454),
        ("old-pump-curve", "kwh", 455),
        ("demands-multiply", "kwh", 376),
    ],
)
def test_the_files_own_figures_are_epanets(lab, cases, case, figure, right):
    scenario = lab.write("s.toml", lab.run("plant", "init", cases / case / "net.inp"))
    (file,) = lab.start("plant", "study", scenario, "--controller", "file", "--json").json()["results"]
    assert file[figure] == pytest.approx(right, rel=0.005)


@pytest.mark.parametrize(
    "case", ["accent-long", "cyrillic-long", "cp1250", "short-sections", "extra-section", "step-5s-rule"]
)
def test_an_ordinary_file_opens_and_runs(lab, cases, case):
    _, results = study(lab, cases / case / "net.inp", "--rounds", 12)
    assert results["file"]["complete"] and results["tracking"]["complete"]


@pytest.mark.parametrize("case, pump", [("cyrillic-short", "Насос1"), ("utf8-mixed", "Bomba_São")])
def test_ids_stay_as_typed(lab, cases, case, pump):
    assert f'id = "{pump}"' in lab.run("plant", "init", cases / case / "net.inp", "--pump", pump)


def test_a_standby_pump_is_left_out_with_a_notice(lab, cases):
    init = lab.start("plant", "init", cases / "standby-pump/net.inp")
    assert init.finish().count("[[pump]]") == 1 and "standby" in init.log


@pytest.mark.parametrize("name", ["hour", "index", "hora", "time", "dt"])
def test_a_series_is_read_rightly_or_refused_by_name(lab, cases, name):
    plant = lab.start("plant", "study", cases / f"csv-columns/{name}.toml", "--controller", "fixed", "--json")
    if plant.wait(120) == 0 or name == "hour":
        assert plant.json()["results"][0]["kwh"] == pytest.approx(1037.5, rel=0.005)
    else:
        assert f"{name}.csv" in plant.log and "column" in plant.log


def test_a_spring_is_not_scaled_with_demand(lab, cases):
    lab.run("plant", "study", cases / "inflow-scaled/series.toml", "--controller", "fixed", "--out", "out")
    first = rows(lab.folder / "out/fixed")[0]
    assert sum(float(flow) for name, flow in first.items() if name.startswith("flow_lps.")) == pytest.approx(17, 0.01)


def test_the_file_is_the_rival_even_where_only_others_are_named(lab):
    found = lab.start("plant", "study", "--controller", "pi", "--rounds", 12, "--json").json()
    assert [result["controller"] for result in found["results"]] == ["pi"]
    assert found["rival"]["controller"] == "file" and found["verdict"]["controller"] == "pi"


def extreme(lab, pick, column):
    return pick(float(row[column]) for row in rows(lab.folder / "out/tracking"))


def test_a_sump_stays_over_the_level_at_which_the_file_stops_its_pump(lab, cases):
    study(lab, cases / "sump-interlock/net.inp")
    assert extreme(lab, min, "level_m.Sump") >= 1.5


def test_a_constant_power_pump_draws_what_older_epanets_say_and_is_doubted(lab, cases):
    init = lab.start("plant", "init", cases / "const-power/net.inp")
    assert "36.0 kW at full speed" in init.finish() and "constant power" in init.log


def test_agents_do_not_idle_down_an_efficiency_curve(lab, cases):
    verdict, _ = study(lab, cases / "eff-curve/net.inp", "--rounds", 2016)
    assert verdict["finding"] in ("saves", "same")


def test_a_fire_flow_does_not_shrink_with_pressure_in_silence(lab, cases):
    plant = lab.start(
        "plant", "study", cases / "fire-pda/s.toml", "--controller", "fixed", "--rounds", 6, "--out", "out"
    )
    plant.finish()
    assert "fire" in plant.log and "pressure" in plant.log


def verdict_on(lab, scenario, *flags):
    plant = lab.start("plant", "study", scenario, "--json", "--out", "out", *flags)
    verdict = plant.json()["verdict"]
    assert "so this is no saving" in (lab.folder / "out/report.html").read_text()
    return verdict


def test_a_saving_that_leaves_a_street_dry_is_called_harm(lab, cases):
    verdict = verdict_on(lab, cases / "prv-zone/watch-B.toml")
    assert verdict["saving_pct"] > 50 and verdict["finding"] == "harms"
    assert "no saving" in verdict["text"] and verdict["harmed_consumers"] == 2


def without(tables, scenario):
    return re.sub(rf"(?m)^\[+({tables})\]+.*\n(\w.*\n)+", "", scenario)


def test_water_that_a_reservoir_does_not_get_is_called_harm(lab, cases):
    scenario = without("reservoir|plan", lab.run("plant", "init", cases / "fills-reservoir/net.inp"))
    assert "Reservoir" in verdict_on(lab, lab.write("s.toml", scenario))["harms"][0]


def test_a_tank_that_only_agents_empty_is_called_harm(lab, cases):
    scenario = without("tank|plan", lab.run("plant", "init", cases / "eff-curve/net.inp"))
    assert any("Tower runs empty" in harm for harm in verdict_on(lab, lab.write("s.toml", scenario))["harms"])


def test_a_pump_that_cannot_keep_up_is_never_stopped(lab, cases):
    network = re.sub(r"LINK .*", "", (cases / "eff-curve/net.inp").read_text()).replace("hq 50 55", "hq 12 45")
    init = lab.start("plant", "init", lab.write("weak.inp", network))
    assert "off =" not in init.finish() and "may not stop" in init.log
    assert lab.start("plant", "study", lab.write("s.toml", init.out), "--json").json()["verdict"]["harms"] == []


def test_a_tank_that_the_file_empties_only_at_first_gets_a_reserve(lab, cases):
    network = (cases / "eff-curve/net.inp").read_text().replace("Tower 55 3 0.5", "Tower 55 0.5 0.5")
    assert "hard_min_m = 1.0" in lab.run("plant", "init", lab.write("dry.inp", network))


def test_a_file_that_runs_a_pump_at_an_impossible_speed_is_no_rival(lab, cases):
    network = (cases / "eff-curve/net.inp").read_text().replace("LINK P1 OPEN", "LINK P1 5")
    verdict, _ = study(lab, lab.write("fast.inp", network))
    assert verdict["finding"] == "no_rival" and "%" not in verdict["text"].splitlines()[0]


def test_the_table_counts_a_pump_that_stays_with_the_file(lab, shared):
    scenario = lab.write("s.toml", lab.run("plant", "init", shared / "networks/Net3.inp"))
    assert "all pumps' kWh" in lab.run("plant", "study", scenario, "--controller", "file")


def plan(lab, scenario):
    """What `plant plan` says, and what EPANET makes of its file."""
    found = lab.start("plant", "plan", scenario, "--out", "plan", "--json").json()
    return found, replay(lab.folder / "plan/planned.inp", 86_400, None)


@pytest.mark.parametrize("case", ["demand-charge-in-epanet", "replan-planned-inp", "pump-into-full-tank"])
def test_epanet_bills_a_planned_file_as_the_plan_does(lab, cases, case):
    found, replayed = plan(lab, cases / "plans" / case / "s.toml")
    assert replayed.bill == pytest.approx(found["bill"], rel=0.002)
    if case == "pump-into-full-tank":
        assert found["verdict"]["finding"] == "no_rival" and found["plan"]["unsolved_h"] == 0
        assert found["plan"]["tanks"][0]["highest_m"] < 5.95


def test_stored_water_is_no_loss_under_negative_prices(lab, cases):
    verdict = lab.start("plant", "plan", cases / "plans/negative-price-verdict/s.toml", "--json").json()["verdict"]
    assert verdict["file"] < 0 and verdict["extra_stored_m3"] > 100 and verdict["stored_worth"] == 0
    assert verdict["saving"] == verdict["file"] - verdict["ours"]


def test_timers_for_one_day_are_surveyed_for_that_day_and_a_longer_study_is_doubted(lab, cases):
    scenario = lab.run("plant", "init", cases / "plans/one-day-timers/net.inp")
    assert 'the file draws 1256 m³ a day\nid = "Lake"' in scenario
    path = lab.write("s.toml", scenario.replace("horizon_h", "effort = 0.1\nhorizon_h"))
    found, _ = plan(lab, path)
    assert found["keeps_limits"] and "timers" not in found["verdict"]["text"]
    assert "timers are written for its own 24 h" in lab.run(
        "plant", "study", path, "--controller", "fixed", "--rounds", 576
    )
