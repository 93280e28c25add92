"""`plant plan`, the rolling plan and tariffs, on the example with tanks."""

import csv
import re
import shutil

import pytest
from harness import ROOT, rows
from replay import read_script, replay

DAY_S = 86_400


@pytest.fixture
def hilltop(lab):
    """The example's text, with its network in the lab."""
    shutil.copy(ROOT / "examples/hilltop.inp", lab.folder)
    return (ROOT / "examples/hilltop.toml").read_text()


def with_tariff(text, tariff):
    return text[: text.index("[tariff]")] + tariff + text[text.index("[demand]") :]


def billed(lab, scenario, rounds, controller="fixed"):
    return lab.start("plant", "study", scenario, "--controller", controller, "--rounds", rounds, "--json").json()[
        "results"
    ][0]


def test_epanet_finds_the_planned_file_cheaper_and_within_its_limits(lab, hilltop):
    scenario = lab.write("s.toml", with_tariff(hilltop, ""))
    assert lab.start("plant", "plan", scenario, "--starts", 3, "--out", "plan", "--json").json()["keeps_limits"]
    planned, file = (replay(lab.folder / name, DAY_S, 60) for name in ["plan/planned.inp", "hilltop.inp"])
    assert 0 < planned.bill < file.bill
    assert planned.most_starts_in_a_day() <= 3 and not planned.emptied() and not planned.harmed(file)
    assert all(tank["last_m"] >= tank["first_m"] for tank in planned.tanks.values())
    listed = replay(lab.folder / "hilltop.inp", DAY_S, 60, read_script(lab.folder / "plan/schedule.csv"))
    assert listed.bill == pytest.approx(planned.bill, rel=0.005)


def test_a_limit_that_no_plan_keeps_is_named(lab, hilltop):
    text = hilltop.replace("band_m = [20, 70]", "band_m = [150, 170]", 1)
    plant = lab.start("plant", "plan", lab.write("s.toml", text.replace("[plan]", "[plan]\neffort = 0.1")))
    assert plant.wait(120) == 1 and "School" in plant.log + plant.out


def test_a_rolling_plan_saves_and_is_the_same_over_a_broker(lab, hilltop):
    scenario = lab.write("s.toml", hilltop)
    found = lab.start("plant", "study", scenario, "--rounds", 288, "--out", "study", "--json").json()
    assert found["verdict"]["finding"] == "saves" and found["results"][0]["tank_empty_rounds"] == 0
    lab.run("plant", "--sim", scenario, "--local", "--rounds", 48, "--deadline", 30, "--out", "live")
    live = rows(lab.folder / "live")
    assert len(live) == 48 and live == rows(lab.folder / "study/tracking")[:48]


@pytest.mark.parametrize("day, hours", [("2026-03-29", 23), ("2026-10-25", 25)])
def test_negative_prices_hold_for_a_whole_day_on_which_the_clocks_change(lab, hilltop, day, hours):
    clock = {23: [0, 1, *range(3, 24)], 25: [0, 1, 2, *range(2, 24)]}[hours]
    after = f"{day[:-2]}{int(day[-2:]) + 1}"
    lines = [f"{day} {hour:02}:00,-50" for hour in clock] + [f"{after} {hour:02}:00,900" for hour in range(24)]
    lab.write("prices.csv", "\n".join(["time,price EUR/MWh", *lines]))
    tariff = '[tariff]\nprices = "prices.csv"\ntime_zone = "Europe/Berlin"\n'
    scenario = lab.write("s.toml", with_tariff(hilltop, tariff))

    day = billed(lab, scenario, 12 * hours)
    assert day["kwh"] > 0 and day["energy_cost"] == pytest.approx(-0.05 * day["kwh"], rel=1e-3)
    assert billed(lab, scenario, 12 * (hours + 3))["energy_cost"] > day["energy_cost"]


@pytest.mark.parametrize("start, price", [("2026-12-18", 0.5), ("2026-12-19", 0.5), ("2026-12-20", 0.1)])
def test_a_band_holds_on_its_weekdays_and_past_midnight(lab, hilltop, start, price):
    """The first two hours of a Friday, a Saturday and a Sunday."""
    band = 'band = [{ days = "Mon-Fri", from = "22:00", to = "02:00", price = 0.5 }]'
    tariff = f'[tariff]\nprice = 0.1\nstart = "{start}"\n{band}\n'
    result = billed(lab, lab.write("s.toml", with_tariff(hilltop, tariff)), 24)
    assert result["energy_cost"] == pytest.approx(price * result["kwh"], rel=1e-3)


def test_a_demand_charge_keeps_the_wells_from_running_together(lab, hilltop):
    def most_wells(charge):
        text = with_tariff(hilltop, f"[tariff]\ndemand_charge = {charge}\n").replace("[plan]", "[plan]\neffort = 0.2")
        lab.run("plant", "plan", lab.write("s.toml", text), "--out", charge)
        speeds = rows(lab.folder / str(charge), "schedule.csv")
        return max(float(row["speed.well1"]) + float(row["speed.well2"]) for row in speeds)

    assert (most_wells(0), most_wells(10)) == (2, 1)


def test_a_plan_for_three_days_keeps_its_limits_on_each(lab, hilltop):
    scenario = lab.write("s.toml", with_tariff(hilltop, "").replace("[plan]", "[plan]\neffort = 0.1"))
    lab.run("plant", "plan", scenario, "--hours", 72, "--starts", 2, "--out", "plan")
    planned, file = (replay(lab.folder / name, 3 * DAY_S, 60) for name in ["plan/planned.inp", "hilltop.inp"])
    assert planned.bill < 0.85 * file.bill and planned.most_starts_in_a_day() <= 2 and not planned.emptied()
    assert all(tank["last_m"] >= tank["first_m"] for tank in planned.tanks.values())


def test_cost_only_feedback_says_that_it_follows_no_plan(lab, hilltop):
    plant = lab.start("plant", "study", lab.write("s.toml", hilltop), "--feedback", "cost-only", "--rounds", 3)
    plant.finish()
    assert "[plan] needs full feedback" in plant.log


@pytest.mark.parametrize("tariff, flags", [("weekly", []), ("daily", ["--stepped"]), ("feet", [])])
def test_epanet_runs_the_trigger_levels_as_they_were_tuned(lab, hilltop, request, tariff, flags):
    scenario = with_tariff(hilltop, "") if tariff == "daily" else hilltop
    if tariff == "feet":
        network = request.getfixturevalue("shared") / "networks/Net1.inp"
        bands = hilltop[hilltop.index("[tariff]") : hilltop.index("[demand]")].replace('days = "Mon-Fri", ', "")
        scenario = lab.run("plant", "init", network) + bands
    scenario = lab.write("s.toml", scenario.replace("\nstarts_per_day", "\neffort = 0.15\nstarts_per_day"))
    found = lab.start("plant", "plan", scenario, "--triggers", *flags, "--out", "plan", "--json").json()
    ruled = replay(lab.folder / "plan/triggers.inp", 7 * DAY_S, None)
    assert ruled.bill == pytest.approx(found["bill"], rel=0.005) and ruled.bill < 0.97 * found["file"]["bill"]
    assert sum(map(len, ruled.starts_s.values())) == found["plan"]["starts"] and ruled.most_starts_in_a_day() <= 6
    assert all(tank["lowest_m"] > 0.09 * tank["depth_m"] for tank in ruled.tanks.values())

    table = list(csv.DictReader((lab.folder / "plan/triggers.csv").open()))
    assert [row["stop_last_m"] for row in table] == [str(row["stop_last_m"]) for row in found["triggers"]]
    assert all(float(row["start_first_m"]) < float(row["stop_first_m"]) for row in table)
    for row in table:
        lowest_start_m = min(float(row["start_first_m"]), float(row["start_last_m"]))
        assert lowest_start_m > 0.09 * ruled.tanks[row["tank"]]["depth_m"], "a fire would empty the tank first"
    assert all(row["stop_first_m"] == row["stop_last_m"] for row in table) == bool(flags)
    assert tariff != "weekly" or table[0]["when"] == "Mon Tue Wed Thu 23:00 to 07:00; Fri 23:00 to Mon 07:00"


def test_trigger_levels_need_a_tank(lab, built_in):
    for command in [["plan", "--triggers"], ["study", "--controller", "triggers"]]:
        refused = lab.start("plant", *command, lab.write("s.toml", built_in))
        assert refused.wait(60) == 1 and "trigger levels need a tank" in refused.log


def test_a_full_tower_is_not_refilled_at_dear_hours_unless_end_m_says_so(lab, hilltop):
    """Midnight comes an hour after the dear hours, so a tower that is full then was filled in them."""
    network = lab.folder / "hilltop.inp"
    network.write_text(re.sub(r"(?m)^(Tower +\S+) +\S+", r"\1 5.6", network.read_text(), count=1))
    savings, midnights_m = [], []
    for keys in ["", "end_m = 5.2\n"]:
        scenario = lab.write("s.toml", hilltop.replace('id = "Tower"\n', f'id = "Tower"\n{keys}'))
        found = lab.start("plant", "study", scenario, "--out", f"out{len(keys)}", "--json").json()
        savings.append(found["verdict"]["saving_pct"])
        midnights_m.append(float(rows(lab.folder / f"out{len(keys)}/tracking")[2 * 288]["level_m.Tower"]))
    assert savings[0] > savings[1] + 3 and midnights_m[0] < 3 < midnights_m[1]


def test_a_study_shows_triggers_and_each_tanks_reserve_beside_the_file(lab, hilltop):
    scenario = lab.run("plant", "init", "hilltop.inp", "--reserve", 40, "--noise", 0.05)
    scenario = lab.write("s.toml", scenario.replace("\nstarts_per_day", "\neffort = 0.15\nstarts_per_day"))
    found = lab.start("plant", "study", scenario, "--controller", "tracking,triggers", "--out", "out", "--json").json()
    verdict, (rival,) = found["verdict"], found["other_verdicts"]
    assert verdict["triggers_saving_pct"] == rival["saving_pct"] and "Tuned trigger levels" in verdict["text"]
    for side in [verdict, rival]:
        run = replay(
            lab.folder / "hilltop.inp", DAY_S, 300, read_script(lab.folder / "out" / side["controller"] / "rounds.csv")
        )
        for reserve in side["reserves"]:
            tank = run.tanks[reserve["tank"]]
            assert (
                reserve["lowest_m"] == pytest.approx(tank["lowest_m"], abs=0.01)
                and tank["lowest_m"] > 0.39 * tank["depth_m"]
            )
            assert reserve["supply_h"] / reserve["file_supply_h"] == pytest.approx(
                reserve["lowest_m"] / reserve["file_lowest_m"]
            )
    assert "hours of supply" in (lab.folder / "out/report.html").read_text()


def test_leaks_are_counted_apart_from_what_consumers_get(lab, hilltop):
    network = lab.folder / "hilltop.inp"
    dry, pipe = network.read_text(), re.search(r"\[PIPES\]\n(?:;.*\n)*(\S+)", network.read_text())[1]
    scenario = lab.write("s.toml", hilltop)

    def account(leaks):
        network.write_text(dry.replace("[CURVES]", f"{leaks}\n[CURVES]"))
        return billed(lab, scenario, 48, "file")["account"]

    tight = account("")
    assert "leaked_m3" not in tight
    for leaks in ["[EMITTERS]\nSchool 0.5", f"[LEAKAGE]\n{pipe} 20 0"]:
        leaky = account(leaks)
        given_m3 = -sum(each["change_m3"] for each in leaky["reservoirs"]) - leaky["stored_change_m3"]
        assert leaky["delivered_m3"] == pytest.approx(tight["delivered_m3"])
        assert (
            leaky["leaked_m3"] == pytest.approx(given_m3 - leaky["delivered_m3"], rel=0.01) and leaky["leaked_m3"] > 10
        )
