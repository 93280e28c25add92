"""The two promises: what was written against a release, or stored by it, keeps working.

`released/stored/` holds what the binaries of 62ef136 wrote or accepted, and its folder `35f0915/` does the same for
that release. Each has a `surface.json` of what they answered. Never write any of it again from a later build.
`released/src/` pins the Rust items, and the crates' own tests pin more bytes.
"""

import hashlib
import importlib
import inspect
import json
import operator
import pickle
import re
import shutil
import time
import urllib.request
from pathlib import Path

import pytest
from clients import Peer
from drives import Line
from harness import ROOT, rows, wait_for
from pymodbus.pdu import DecodePDU

STORED = ROOT / "tests/released/stored"
# Each release's folder, as a command in the lab names it.
FOLDERS = {"62ef136": "stored", "35f0915": "stored/35f0915"}
SURFACES = {name: json.loads((STORED.parent / path / "surface.json").read_text()) for name, path in FOLDERS.items()}
FIRST, SECOND = SURFACES.values()
SECOND_FOLDER = FOLDERS["35f0915"]


def pinned(part, label=str):
    """Runs a test for each `entry` in this part of each `release`'s surface."""
    cases = [(release, entry) for release, surface in SURFACES.items() for entry in surface[part]]
    return pytest.mark.parametrize("release, entry", cases, ids=[f"{name} {label(entry)}" for name, entry in cases])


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


def digest(text):
    return hashlib.sha256(text.encode()).hexdigest()


def released_columns(folder, header):
    """The digest of a record, cut to the columns that the release had. They must come first."""
    lines = [line.split(",")[: header.count(",") + 1] for line in (folder / "rounds.csv").read_text().splitlines()]
    assert ",".join(lines[0]) == header
    return digest("".join(",".join(line) + "\n" for line in lines))


def fields(value, path=""):
    """The JSON type at every path into a value. A list's items share one path."""
    if isinstance(value, dict):
        parts = [fields(inner, f"{path}.{key}") for key, inner in value.items()]
    elif isinstance(value, list):
        parts = [fields(inner, f"{path}[]") for inner in value]
    else:
        return set() if value is None else {f"{path}: {kinds({path: value})[path]}"}
    return set().union(*parts)


@pinned("files")
def test_a_stored_file_opens_whole(lab, stored, release, entry):
    assert lab.run("plant", "check", f"{FOLDERS[release]}/{entry}").startswith(SURFACES[release]["files"][entry])


def flags_of(lab, command):
    return set(re.findall(r"--[a-z-]+", lab.run(*command.split(), "--help")))


@pinned("flags")
def test_every_flag_is_still_there(lab, release, entry):
    assert flags_of(lab, entry) >= set(SURFACES[release]["flags"][entry])


def play(lab, flags):
    """The record's folder and the summary of a study or, with --sim, of a run over a broker."""
    if "--sim" in flags:
        # No deadline may be missed, or the rounds would differ.
        return lab.folder / "out", lab.start("plant", *flags, "--deadline", 60, "--out", "out", "--json").json()
    result = lab.start("plant", "study", *flags, "--out", "out", "--json").json()["results"][0]
    return lab.folder / "out" / result["controller"], result


@pinned("runs", lambda run: " ".join(run["flags"]))
def test_the_same_seed_gives_the_same_record(lab, stored, release, entry):
    folder, summary = play(lab, entry["flags"])
    found = released_columns(folder, entry["header"])
    # 35f0915 held its speeds when a sensor failed, which was wrong. `sound-sensors.toml` pins the rest of that file.
    # Its rolling plans went back to the first levels at any price, which was wrong too.
    corrected = {f"{SECOND_FOLDER}/{name}.toml" for name in ["sensors", "plan", "feed"]}
    assert found == entry["sha256"] or corrected & set(entry["flags"])
    assert kinds(summary).items() >= entry["summary"].items()


def test_net3_gives_the_same_record(lab, stored, shared):
    shutil.copy(shared / "networks/Net3.inp", stored)
    lab.run("plant", "study", "stored/net3.toml", "--controller", "tracking", "--out", "out")
    assert released_columns(lab.folder / "out/tracking", FIRST["net3"]["header"]) == FIRST["net3"]["sha256"]


def test_solve_gives_the_same_fields(lab, stored):
    solution = lab.start("plant", "solve", "stored/game.toml", "--json").json()
    assert kinds(solution).items() >= FIRST["solve"].items() and solution["total_cost"] == pytest.approx(5.4)


@pytest.mark.parametrize("command", SECOND["outputs"])
def test_json_output_keeps_its_fields(lab, stored, command):
    assert fields(lab.start(*command.split()).json()) >= set(SECOND["outputs"][command])


def test_a_plan_has_the_same_schedule_and_network(lab, stored):
    found = lab.start(*SECOND["plan"]["command"].split()).json()
    assert fields(found) >= set(SECOND["plan"]["fields"]) and (lab.folder / "plan/report.html").exists()
    for name in ["schedule.csv", "planned.inp"]:
        assert (lab.folder / "plan" / name).read_text() == (lab.folder / SECOND_FOLDER / name).read_text()


def answer_of_resumed_agent(lab, config, site, player, message):
    """What it sent on its presence topic, and its action, in hexadecimal."""
    port, topic = lab.open_broker(), f"isobar/{site}/{{}}/{player}".format
    with Peer(port) as plant:
        plant.subscribe(topic("action"), topic("presence"))
        lab.start("agent", "--config", config, "--broker", f"127.0.0.1:{port}").says("resumed from .* after 50 rounds")
        wait_for(lambda: plant.on(topic("presence")))
        plant.publish(topic("cost"), bytes.fromhex(message))
        action = wait_for(lambda: plant.on(topic("action")))[0]
        return [each.hex() for each in plant.on(topic("presence"))], action.hex()


TALKS = [FIRST["wire"] | {"agent": ["stored/agent.toml", "two-stations", "west"]}, *SECOND["wire"]]


@pytest.mark.parametrize("talk", TALKS, ids=lambda talk: f"{talk['agent'][0]} {talk['cost'][:4]}")
def test_an_agent_resumes_from_its_checkpoint_and_answers_the_same_bytes(lab, stored, talk):
    presences, action = answer_of_resumed_agent(lab, *talk["agent"], talk["cost"])
    assert presences[0].startswith(talk["presence_starts"])
    # Between the two lies the agent's instance, which differs for each start.
    assert action.startswith(talk["action_starts"]) and action.endswith(talk["action_ends"])
    instance = action[len(talk["action_starts"]) : -len(talk["action_ends"])]
    assert "ask_starts" not in talk or talk["ask_starts"] + instance in presences


def test_saved_set_points_are_in_force_and_the_ledger_goes_on(lab, stored):
    lab.run("plant", "--sim", "--rounds", 2, "--state-dir", "stored", "--out", "run")
    assert rows(lab.folder / "run")[0]["setpoint_m.Hill"] == "28.000"
    assert list(rows(lab.folder / "run", "events.csv")[0]) == FIRST["event_columns"]

    site, _ = lab.provision()
    assert {str(path.relative_to(site)) for path in site.rglob("*")} >= set(FIRST["provisioned"])
    ledger = next(site.rglob("ledger.json"))
    shutil.copy(stored / "ledger.json", ledger)
    lab.provision("--renew", "west")
    old, new = (json.loads(path.read_text())["issued"] for path in [stored / "ledger.json", ledger])
    assert all(entry in new for entry in old) and len(new) > len(old)


def provisioned(lab, subject):
    site, _ = lab.provision(subject)
    return {str(path.relative_to(site)) for path in site.rglob("*") if path.is_file()}


@pytest.mark.parametrize("subject", SECOND["provisioned"])
def test_provision_writes_the_same_files(lab, stored, subject):
    assert provisioned(lab, subject) >= set(SECOND["provisioned"][subject])


def watch(lab, subject, routes):
    """What a running plant shows: its topics' fields, its metrics, and each route's type and body."""
    plant = lab.start("plant", "--sim", subject, "--local", "--http", 0, "--pace", 3000)
    url = plant.says(r"live page: (\S+)/")[1]
    port, folder = plant.says(r"broker at \S+:(\d+); credentials in (\S+)").groups()
    site, topics = plant.says(r"of site (.*) begins")[1], {}
    with Peer(int(port), Path(folder, "status.toml")) as viewer:
        viewer.subscribe(f"isobar/{site}/monitor/#")

        def rounds_with(field):
            return [each for each in map(json.loads, viewer.on(f"isobar/{site}/monitor/plant")) if field in each]

        if has_feed := subject.endswith("feed.toml"):
            # The printed line sends the file of this name.
            shutil.copy(lab.folder / SECOND_FOLDER / "quotes.json", lab.folder / "FILE")
            lab.run("sh", "-c", plant.says("send prices: (.*)")[1])
            wait_for(lambda: any(each["price"] == 0.0825 for each in rounds_with("price")))
        wait_for(lambda: len(rounds_with("plan_bill" if has_feed else "round")) > 2)
        for message in list(viewer.heard):
            if message.payload:
                topics.setdefault(message.topic, {}).update(kinds(json.loads(message.payload)))
    metrics = set(re.findall(r"(?m)^# TYPE (.*)", get(f"{url}/metrics")[1]))
    pages = {route: get(url + route) for route in routes}
    plant.stop()
    return topics, metrics, pages


@pytest.mark.parametrize(
    "release, subjects",
    [("62ef136", ["tank.toml", "game.toml"]), ("35f0915", ["feed.toml", "sensors.toml", "false-calm.toml"])],
)
def test_topics_routes_and_metrics_keep_their_names_and_types(lab, stored, release, subjects):
    surface, topics, metrics = SURFACES[release], {}, set()
    for subject in subjects:
        its_topics, its_metrics, pages = watch(lab, f"{FOLDERS[release]}/{subject}", surface["routes"])
        topics, metrics = topics | its_topics, metrics | its_metrics
        assert {route: kind for route, (kind, _) in pages.items()} == surface["routes"]
        for route, expected in surface["api"].items():
            assert kinds(json.loads(pages[route][1])).items() >= expected.items()
    for topic, expected in surface["topics"].items():
        assert topics[topic].items() >= expected.items(), topic
    assert metrics >= set(surface["metrics"])


class FixedLine(Line):
    """A gateway to units whose values never change. It notes each request."""

    def __init__(self, lab):
        super().__init__([], gateway=True, silence_s=0)
        self.site = lab.folder / SECOND_FOLDER / "site.toml"
        self.site.write_text(self.site.read_text().replace("5020", str(self.listener.getsockname()[1])))

    def answer(self, request):
        unit, function, address = request.dev_id, request.function_code, request.address
        reply = DecodePDU.pdu_table[function][1](dev_id=unit, address=address, count=request.count)
        if function <= 4:
            places = (f"{unit} {function} {address + offset}" for offset in range(request.count))
            reply.registers = [SECOND["registers"].get(place, 0) for place in places]
            reply.bits = [bool(value) for value in reply.registers]
            self.requests.append(f"unit {unit} function {function} reads {request.count} at {address}")
        else:
            reply.registers, reply.bits = request.registers, request.bits
            value = int((request.registers or request.bits)[0])
            self.requests.append(f"unit {unit} function {function} writes {value} at {address}")
        return reply


def probe(lab, site, *flags):
    """The lines that `plant check --probe` prints, whether or not every point could be read."""
    process = lab.start("plant", "check", site, "--probe", *flags)
    process.wait(60)
    return [" ".join(line.split()) for line in process.out.splitlines()]


def by_register(requests):
    """Each write, and each register that is read, however the reads are joined."""
    found = set()
    for request in list(requests):
        read = re.fullmatch(r"(.* reads) (\d+) at (\d+)", request)
        found |= {f"{read[1]} {int(read[3]) + offset}" for offset in range(int(read[2]))} if read else {request}
    return found


def test_a_site_reads_and_writes_the_same_registers_and_its_pumps_keep_their_past(lab, stored):
    expected, state = SECOND["site"], lab.folder / SECOND_FOLDER / "state"

    def running_time_s():
        return json.loads((state / "pumps.json").read_text())["pumps"]["abb"]["run_s"]

    before_s = running_time_s()
    with FixedLine(lab) as line:
        # A profile may gain points.
        assert [row for row in probe(lab, line.site) if row in expected["probe"]] == expected["probe"]
        plant = lab.start("plant", "--bridge", line.site, "--local", "--pace", 20, "--state-dir", state, "--out", "run")
        requests = by_register(expected["requests"])
        wait_for(lambda: requests <= by_register(line.requests), lambda: requests - by_register(line.requests))
        wait_for(lambda: any(row.items() >= expected["reasons"].items() for row in rows(lab.folder / "run")))
        plant.stop()
    assert running_time_s() > before_s


def probe_topics(lab):
    port = lab.open_broker()
    with Peer(port) as scada:
        for topic, message in SECOND["scada"]["messages"].items():
            # A retained reading counts only if its point has `time_path`.
            scada.publish(topic, json.dumps(message | {"t": time.time()}), retain=True)
        return probe(lab, f"{SECOND_FOLDER}/scada.toml", "--broker", f"127.0.0.1:{port}")


def test_stamped_topics_give_the_same_readings(lab, stored):
    assert probe_topics(lab) == SECOND["scada"]["probe"]


@pytest.fixture
def isobar():
    """Imported late, so that the other tests here run without the wheel."""
    return importlib.import_module("isobar")


def parameters(function):
    """Each as it is declared, without its type. A `*` stands before one that must be named."""
    declared = inspect.signature(function).parameters.values()
    return ["*" * (each.kind == each.KEYWORD_ONLY) + str(each.replace(annotation=each.empty)) for each in declared]


@pytest.mark.parametrize("name", SECOND["python"]["calls"])
def test_a_python_call_takes_the_same_arguments(isobar, name):
    found, released = parameters(operator.attrgetter(name)(isobar)), SECOND["python"]["calls"][name]
    assert found[: len(released)] == released and all("=" in added for added in found[len(released) :])


def test_the_python_package_keeps_its_names_and_opens_a_pickled_game(isobar):
    python, game = SECOND["python"], pickle.loads((STORED / "35f0915/game.pickle").read_bytes())
    assert set(isobar.__all__) >= set(python["names"]) and set(isobar.LEARNERS) >= set(python["learners"])
    assert (game.costs == isobar.Game.read(STORED / "35f0915/false-calm.toml").costs).all()
    for value in [game, isobar.solve(game), isobar.play(game, rounds=10)]:
        expected = python["attributes"][type(value).__name__]
        assert {name: type(getattr(value, name)).__name__ for name in expected} == expected
