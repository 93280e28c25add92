"""What a new user meets: the tutorial, `plant new-site`, and what a terminal shows."""

import contextlib
import os
import re
import subprocess
import termios
import tomllib

import pytest
from harness import ROOT, free_port, rows

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *(ROOT / "docs").glob("*.md")]
SITE = {"--pump": "west", "--profile": "abb-drives", "--address": "127.0.0.1:502", "--sensor": "3:30001"}


def shape(text):
    """A text without its figures, which may move with timing."""
    return re.sub(r"\s+", " ", re.sub(r"-?\d[\d,.]*", "0", text)).strip()


def test_the_tutorials_commands_run_and_print_what_it_shows(lab):
    (lab.folder / "examples").symlink_to(ROOT / "examples")
    (lab.folder / "deploy").mkdir()
    # The demo, without its release build and its pace.
    demo = (ROOT / "deploy/demo").read_text().splitlines()[-1]
    lab.write("deploy/demo", f"#!/bin/sh\nroot=.\n{demo}").chmod(0o755)
    tutorial = (ROOT / "docs/tutorial.md").read_text().replace("5020", str(free_port()))
    printed, shown = "", 0
    for kind, block in re.findall(r"(?ms)^```(sh|text)\n(.*?)^```", tutorial):
        if kind == "text":
            shown += 1
            assert all(shape(line) in shape(printed) for line in block.splitlines() if line != "..."), printed
        elif "--serve-modbus" in block:
            lab.start("sh", "-ec", block).says("serving Modbus")
        else:
            printed = lab.run("sh", "-ec", block)
    assert shown >= 5 and {row["reason.west"] for row in rows(lab.folder / "live")} >= {"agent"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere_and_every_page_is_listed(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        titles = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], anchor
    assert page == PAGES[0] or f"({page.relative_to(ROOT)})" in PAGES[0].read_text()


def new_site(lab, *more, **changes):
    flags = SITE | {f"--{flag.replace('_', '-')}": value for flag, value in changes.items()}
    return lab.start("plant", "new-site", *(f"{flag}={value}" for flag, value in flags.items()), *more)


@pytest.mark.parametrize("profile", [path.stem for path in (ROOT / "profiles").glob("*.toml")])
@pytest.mark.parametrize("address, sensor", [("[::1]:502", "9:400010"), ("/dev/ttyUSB0", 'scada/"hill"')])
def test_a_new_site_is_valid_learns_and_cannot_write(lab, profile, address, sensor):
    names = ["west", 'Süd "2" # [x]']
    flags = {"profile": profile, "address": address, "sensor": sensor, "node": "it's {}"}
    text = new_site(lab, "--pump", names[1], **flags).finish()
    site = tomllib.loads(text)
    assert [(pump["id"], pump["io"]["unit_id"]) for pump in site["pump"]] == list(zip(names, [1, 2], strict=True))
    assert site["model"]["source"] == "learned" and "network" not in site and "CHECK: the pressure" in text
    assert site["bridge"].get("rehearsal", False) == (profile == "simulator")
    refused = lab.start("plant", "--bridge", lab.write("site.toml", text), "--local")
    assert refused.wait(30) == 1 and "does not allow writing" in refused.log
    # Every line that it offers as a comment works once it is one no more.
    offered = re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", text)
    assert offered != text and lab.run("plant", "check", lab.write("site.toml", offered))


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"profile": "acme"}, "abb-drives"),
        ({"address": "nowhere"}, "HOST:PORT"),
        ({"sensor": "30001"}, "UNIT:REGISTER"),
        ({"sensor": "3:7"}, "30001 or more"),
        ({"sensor": "300:30001"}, "0 to 255"),
        ({"sensor": "scada/#"}, "wildcard"),
        ({"setpoint": "nan"}, "--setpoint"),
        ({"rated_kw": "0"}, "--rated-kw"),
        ({"pump": ""}, "pump"),
        ({"out": "two-stations.inp"}, "exists"),
    ],
    ids=str,
)
def test_new_site_refuses_what_cannot_work_and_overwrites_nothing(lab, changes, cause):
    refused = new_site(lab, **{"out": "site.toml"} | changes)
    assert refused.wait(30) in (1, 2) and cause in refused.log and not (lab.folder / "site.toml").exists()
    assert (lab.folder / "two-stations.inp").read_text() == (ROOT / "examples/two-stations.inp").read_text()


def on_a_terminal(lab, *command):
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    with subprocess.Popen([lab.binaries / "plant", *command], stdout=theirs, stderr=theirs, env={"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        # Reading fails once the program has closed its end.
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as screen:
            while chunk := screen.read(4096):
                shown += chunk
    return shown.decode()


@pytest.mark.parametrize(
    "doing, command",
    [("studying", ["study"]), ("planning", ["plan", ROOT / "examples/hilltop.toml", "--hours", "6"])],
)
def test_a_terminal_shows_a_bar_with_the_time_left_and_then_the_result(lab, doing, command):
    shown = on_a_terminal(lab, *command)
    assert re.search(rf"{doing} \[[#>-]{{30}}\] \d+%, \d+\w left", shown) and "Verdict" in shown.rsplit(" left ", 1)[-1]


def test_alarms_that_come_and_go_take_few_lines_and_are_all_recorded(lab, built_in):
    trip = '[[event]]\nkind = "outage"\npump = "east"\nstart = {}\nend = {}\n'
    trips = "".join(trip.format(start, start + 50) for start in range(100, 5100, 100))
    command = ["plant", "--sim", lab.write("zone.toml", built_in + trips), "--rounds", 520]
    plant = lab.start(*command, "--out", "run")
    assert re.search(r"alarms .*pump_fault 50", plant.finish()) and "come and go" in plant.log
    assert 2 <= plant.log.count("alarm pump_fault") <= 6
    assert sum(event["detail"].startswith("pump_fault:") for event in rows(lab.folder / "run", "events.csv")) == 50
    for_a_program = lab.start(*command, "--log-format", "json")
    assert for_a_program.finish() and for_a_program.log.count("alarm pump_fault") == 50
