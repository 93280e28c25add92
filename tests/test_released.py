"""The two promises: what was written against release 62ef136, or stored by it, keeps working.

`released/stored/` holds what that release's binaries wrote or accepted. Never write it again from
a later build. `released/src/` pins the Rust items, and the crates' own tests pin more bytes.
"""

import hashlib
import json
import re
import shutil
import urllib.request
from pathlib import Path

import pytest
from clients import SITE, Peer
from harness import ROOT, rows, wait_for

STORED = ROOT / "tests/released/stored"
SURFACE = json.loads((STORED / "surface.json").read_text())


@pytest.fixture
def stored(lab):
    return Path(shutil.copytree(STORED, lab.folder / "stored"))


def kinds(message):
    """Each field's JSON type."""
    return {
        field: "number" if type(value) in (int, float) else type(value).__name__ for field, value in message.items()
    }


def get(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as response:
        return response.headers["Content-Type"], response.read().decode()


def released_columns(folder, header):
    """The digest of a record, cut to the columns that the release had. They must come first."""
    lines = [line.split(",")[: header.count(",") + 1] for line in (folder / "rounds.csv").read_text().splitlines()]
    assert ",".join(lines[0]) == header
    return hashlib.sha256("".join(",".join(line) + "\n" for line in lines).encode()).hexdigest()


@pytest.mark.parametrize("name", SURFACE["files"])
def test_a_stored_file_opens_whole(lab, stored, name):
    assert lab.run("plant", "check", f"stored/{name}").startswith(SURFACE["files"][name])


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_every_flag_is_still_there(lab, command):
    assert set(re.findall(r"--[a-z-]+", lab.run(*command.split(), "--help"))) >= set(SURFACE["flags"][command])


@pytest.mark.parametrize("run", SURFACE["runs"], ids=lambda run: " ".join(run["flags"]))
def test_the_same_seed_gives_the_same_record(lab, stored, run):
    result = lab.start("plant", "study", *run["flags"], "--out", "out", "--json").json()["results"][0]
    assert released_columns(lab.folder / "out" / result["controller"], run["header"]) == run["sha256"]
    assert kinds(result).items() >= run["summary"].items()


def test_net3_gives_the_same_record(lab, stored, shared):
    shutil.copy(shared / "networks/Net3.inp", stored)
    lab.run("plant", "study", "stored/net3.toml", "--controller", "tracking", "--out", "out")
    assert released_columns(lab.folder / "out/tracking", SURFACE["net3"]["header"]) == SURFACE["net3"]["sha256"]


def test_solve_gives_the_same_fields(lab, stored):
    solution = lab.start("plant", "solve", "stored/game.toml", "--json").json()
    assert kinds(solution).items() >= SURFACE["solve"].items() and solution["total_cost"] == pytest.approx(5.4)


def test_an_agent_resumes_from_its_checkpoint_and_answers_the_same_bytes(lab, stored):
    port, talk = lab.open_broker(), SURFACE["wire"]
    with Peer(port) as plant:
        plant.subscribe(f"{SITE}/action/west", f"{SITE}/presence/west")
        agent = lab.start("agent", "--config", "stored/agent.toml", "--broker", f"127.0.0.1:{port}")
        agent.says("resumed from .* after 50 rounds")
        assert wait_for(lambda: plant.on(f"{SITE}/presence/west"))[0].hex().startswith(talk["presence_starts"])
        plant.publish(f"{SITE}/cost/west", bytes.fromhex(talk["cost"]))
        action = wait_for(lambda: plant.on(f"{SITE}/action/west"))[0].hex()
    # Between the two lies the agent's instance, which differs for each start.
    assert action.startswith(talk["action_starts"]) and action.endswith(talk["action_ends"])


def test_saved_set_points_are_in_force_and_the_ledger_goes_on(lab, stored):
    lab.run("plant", "--sim", "--rounds", 2, "--state-dir", "stored", "--out", "run")
    assert rows(lab.folder / "run")[0]["setpoint_m.Hill"] == "28.000"
    assert list(rows(lab.folder / "run", "events.csv")[0]) == SURFACE["event_columns"]

    site, _ = lab.provision()
    assert {str(path.relative_to(site)) for path in site.rglob("*")} >= set(SURFACE["provisioned"])
    ledger = next(site.rglob("ledger.json"))
    shutil.copy(stored / "ledger.json", ledger)
    lab.provision("--renew", "west")
    old, new = (json.loads(path.read_text())["issued"] for path in [stored / "ledger.json", ledger])
    assert all(entry in new for entry in old) and len(new) > len(old)


def test_topics_routes_and_metrics_keep_their_names_and_types(lab, stored):
    topics, metrics = {}, set()
    for subject in ["stored/tank.toml", "stored/game.toml"]:
        plant = lab.start("plant", "--sim", subject, "--local", "--http", 0, "--pace", 100)
        url = plant.says(r"live page: (\S+)/")[1]
        port, folder = plant.says(r"broker at \S+:(\d+); credentials in (\S+)").groups()
        with Peer(int(port), Path(folder, "status.toml")) as viewer:
            viewer.subscribe(f"isobar/{plant.says(r'of site (.*) begins')[1]}/monitor/#")
            wait_for(lambda viewer=viewer: sum(each.topic.endswith("/plant") for each in viewer.heard) > 2)
            for message in list(viewer.heard):
                topics.setdefault(message.topic, {}).update(kinds(json.loads(message.payload)))
        metrics |= set(re.findall(r"(?m)^# TYPE (.*)", get(f"{url}/metrics")[1]))
        assert {route: get(url + route)[0] for route in SURFACE["routes"]} == SURFACE["routes"]
        for route, fields in SURFACE["api"].items():
            assert kinds(json.loads(get(url + route)[1])).items() >= fields.items()
        plant.stop()
    assert all(topics[topic].items() >= fields.items() for topic, fields in SURFACE["topics"].items())
    assert metrics >= set(SURFACE["metrics"])
