"""Decisions reach the record, the log, their topic and the page, and never an agent."""

import itertools
import json
import re

import pytest
from clients import SITE
from harness import ROOT, rows, wait_for
from playwright.sync_api import expect
from test_monitoring import start


def study(lab, scenario, *flags):
    """A run's decisions, each as a round, a kind, a subject and a sentence, and its rounds."""
    lab.run("plant", "study", scenario, "--controller", "tracking", "--out", "out", *flags)
    events = [row for row in rows(lab.folder / "out/tracking", "events.csv") if row["event"] == "decision"]
    split = [(int(row["round"]), row["subject"], *row["detail"].split(": ", 1)) for row in events]
    return [(round_, kind, subject, text) for round_, subject, kind, text in split], rows(lab.folder / "out/tracking")


def sentences(decisions, kind):
    return [text for _, its_kind, _, text in decisions if its_kind == kind]


@pytest.mark.parametrize("example", ["night-stop", "four-stations", "hilltop", "demo"])
def test_every_start_and_stop_is_explained_once_in_its_round(lab, example):
    decisions, record = study(lab, ROOT / f"examples/{example}.toml")
    switches = []
    for pump in [name.removeprefix("speed.") for name in record[0] if name.startswith("speed.")]:
        runs = [float(row[f"command.{pump}"] or row[f"speed.{pump}"]) > 0 for row in record]
        runs.insert(0, float(record[0][f"speed.{pump}"]) > 0)
        changes = enumerate(itertools.pairwise(runs))
        switches += [(n, "start" if now else "stop", f"pump {pump}") for n, (was, now) in changes if was != now]
    assert switches and sorted(switches) == sorted(each[:3] for each in decisions if each[1] in ("start", "stop"))
    assert all(re.fullmatch(r"[A-Z][^\n]*\.", text) and "NaN" not in text for *_, text in decisions)


def test_a_line_up_is_told_with_its_saving_and_then_its_mode_and_its_stop(lab):
    decisions, _ = study(lab, ROOT / "examples/night-stop.toml")
    assert [kind for _, kind, *_ in decisions[:6]] == ["model", "mode", "lineup", "mode", "stop", "mode"]
    why = re.fullmatch(r"Changing the line-up to \w+: (one pump holds Hill for [\d.]+% less power)\.", decisions[2][3])
    assert why[1] in decisions[4][3]
    assert [text.split(":")[0] for text in sentences(decisions, "mode")[:2]] == [
        "Pricing is now sharing",
        "Pricing is now changeover",
    ]


def test_each_plan_is_told_and_a_planned_start_says_until_when(lab):
    decisions, _ = study(lab, ROOT / "examples/hilltop.toml", "--rounds", 288)
    plans = sentences(decisions, "plan")
    assert len(plans) >= 12 and all(
        re.match(r"New plan: the next \d+ h take \d+ starts? and cost \d", p) for p in plans
    )
    starts = sentences(decisions, "start")
    assert any(re.search(r"the plan runs it until \d\d:\d\d, with \w+ at \d\.\d m", text) for text in starts)


def test_a_rotation_and_a_change_of_feedback_are_told(lab):
    text = (ROOT / "examples/night-stop.toml").read_text()
    scenario = lab.write("turns.toml", text + '\n[[rotation]]\npumps = ["west", "east"]\nevery_h = 1\n')
    decisions, _ = study(lab, scenario)
    assert re.fullmatch(r"Rotating from (\w+) to \w+: \1 has run 1\.\d h longer\.", sentences(decisions, "rotation")[0])
    assert any("like pumps take turns" in text for text in sentences(decisions, "stop"))
    (lab.folder / "out").rename(lab.folder / "first")
    decisions, _ = study(lab, scenario, "--feedback", "cost-only", "--rounds", 9)
    assert sentences(decisions, "model") == ["Agents are told only what they paid."]


def test_the_demos_outage_is_explained_in_the_log_on_the_topic_and_on_the_page(lab, page):
    text = (ROOT / "examples/demo.toml").read_text()
    scenario = lab.write("demo.toml", text.replace("01:30", "00:10").replace("02:15", "00:15"))
    plant, url, viewer = start(lab, scenario, "--pace", 100, "--rounds", 10**6)
    stop = "Pump east has stopped: it has tripped or is out of service."
    with viewer:
        page.goto(url)
        latest = page.locator("#decisions li")
        expect(latest.first).to_contain_text("00:15Starting east: it is back in service")
        expect(latest.nth(1)).to_have_text(f"00:10{stop}")
        page.reload()
        expect(latest).to_have_count(4)
        page.check("#only-pumps")
        expect(latest.locator("visible=true")).to_have_count(2)
        topic = f"{SITE}/monitor/decision"
        wait_for(lambda: b"Starting east" in viewer.on(topic)[-1])
        heard = {each["number"]: each for each in map(json.loads, viewer.on(topic))}
    assert (heard[2]["kind"], heard[2]["subject"], heard[2]["text"], heard[2]["round"]) == (
        "stop",
        "pump east",
        stop,
        60,
    )
    assert stop in plant.log
