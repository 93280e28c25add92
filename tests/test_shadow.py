"""What a shadow run expects, against what agents then do to the same network."""

import itertools
import json
import statistics

import pytest
from bridging import Bridge, site_file
from harness import ROOT, rows
from plc import Plc, Sensor
from test_sensors import LEARNED, LOGGER, PATIENT

ROUNDS = 4320


def findings(folder):
    return json.loads((folder / "summary.json").read_text())["shadow"]


def own_loop(plc, setpoint_m):
    """Gives the site a loop of its own, with one speed for both pumps."""
    step = plc.step

    def controlled():
        for holding in plc.holding.values():
            holding[0] = min(20000, holding[0] + round(40 * (setpoint_m - plc.pressures[-1])))
        step()

    plc.step = controlled


@pytest.mark.parametrize("model, held_m", [("wrong twin", 32), ("learned", 32), ("learned", 25), ("learned", 18)])
def test_the_range_holds_what_agents_then_save_against_a_sites_own_loop(lab, model, held_m):
    # The twin's consumers take too much, and its pipes are too rough.
    network = (lab.folder / "two-stations.inp").read_text()
    wrong = network.replace("[OPTIONS]", "[OPTIONS]\nDemand Multiplier 1.15").replace("   120\n", "   100\n")
    lab.write("wrong.inp", wrong)
    edits = LEARNED if model == "learned" else [("two-stations.inp", "wrong.inp")]
    runs = []
    for flags in [["--shadow"], []]:
        with Plc(sensor=Sensor(period_s=900), meter_noise=0.01) as plc:
            if flags:
                own_loop(plc, held_m)
            site = site_file(lab, plc.port, PATIENT, LOGGER, *edits)
            runs.append(Bridge(lab, site, *flags, "--rounds", ROUNDS, pace="max"))
            runs[-1].plant.finish(900)
    found = findings(runs[0].folder)
    compared = round(360 * found["hours"])
    present, isobar = (
        sum(float(row["power_kw.west"]) + float(row["power_kw.east"]) for row in rows(run.folder)[-compared:])
        for run in runs
    )
    saved, (low, high) = 100 * (1 - isobar / present), found["saving"]["range_pct"]
    print(f"{model}, {held_m} m: expected {found['saving']['pct']:.1f} ({low:.1f} to {high:.1f}), saved {saved:.1f}")
    assert low <= saved <= high and high - low < 25 and abs(found["saving"]["pct"] - saved) < 5
    assert found["text"].startswith({32: "Expect to save", 25: "A saving", 18: "Expect to spend"}[held_m])
    assert any("present control leaves Hill low" in doubt for doubt in found["doubts"]) == (held_m == 18)
    assert any("run for a whole day" in doubt for doubt in found["doubts"])
    assert found["isobar"]["nodes"][0]["mean_m"] == pytest.approx(25, abs=0.3)
    (accuracy,) = found["accuracy"]
    assert 44 <= accuracy["readings"] <= 48 and 0.2 < accuracy["rms_miss_m"] < 1.5
    assert found["text"] in runs[0].plant.out and found["text"] in (runs[0].folder / "report.html").read_text()


@pytest.mark.parametrize("name, rounds", [("four-stations", 4320), ("hilltop", 600)])
def test_a_choice_of_pumps_and_a_plan_are_foreseen(lab, name, rounds):
    scenario = ROOT / f"examples/{name}.toml"
    summary = lab.start("plant", "--sim", scenario, "--shadow", "--rounds", rounds, "--json").json()
    study = lab.start("plant", "study", scenario, "--controller", "tracking", "--rounds", rounds, "--json").json()
    saving, verdict = summary["shadow"]["saving"], study["verdict"]
    assert 0 < saving["range_pct"][0] < verdict["saving_pct"] < saving["range_pct"][1]
    assert saving["measure"] == verdict["measure"]
    per_day = verdict["file"] * 24 / summary["hours"]
    assert saving["present_per_day"] == pytest.approx(per_day, rel=0.05)


def test_the_error_of_the_model_is_that_of_its_estimate_before_each_reading(lab):
    flags = ["--shadow", "--rounds", ROUNDS, "--out", "run"]
    lab.run("plant", "--sim", ROOT / "examples/logger.toml", *flags)
    record = rows(lab.folder / "run")[180:]
    readings = [float(row["reading_m.Hill"]) for row in record if row["age_s.Hill"] == "0"]
    changes = [(after - before) ** 2 for before, after in itertools.pairwise(readings)]
    (accuracy,) = findings(lab.folder / "run")["accuracy"]
    assert accuracy["readings"] == len(changes)
    assert accuracy["no_model_m"] == pytest.approx(statistics.fmean(changes) ** 0.5, abs=0.01)
    # No forecast can beat the logger's own noise.
    assert 0.2 < accuracy["rms_miss_m"] < accuracy["no_model_m"] / 3


@pytest.mark.parametrize("name, cause", [("logger", "about an hour"), ("hilltop", "as long as a plan")])
def test_a_short_run_claims_nothing(lab, name, cause):
    flags = ["--shadow", "--rounds", 100, "--out", "run"]
    assert cause in lab.run("plant", "--sim", ROOT / f"examples/{name}.toml", *flags)
    assert findings(lab.folder / "run")["saving"] is None
