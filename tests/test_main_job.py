"""The simulator, with one agent process for each pump."""

import json
import os
import signal
import socket
import sys
from pathlib import Path

import pytest
from harness import ROOT, free_port, rows, wait_for
from plc import Network

GAMES = ROOT / "examples/games"


def children(process):
    return [int(pid) for pid in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


def test_the_second_day_meets_its_targets_and_epanet_confirms_every_row(lab):
    summary = lab.start("plant", "--sim", "--local", "--rounds", 17280, "--seed", 3, "--out", "run", "--json").json()
    day = summary["days"][1]
    assert day["rms_error_m"] <= 0.70 and day["within_2m_pct"] >= 98.5
    assert day["kwh"] <= 760 and day["moves_per_pump_hour"] <= 40
    assert summary == json.loads((lab.folder / "run/summary.json").read_text())

    network, record = Network(), rows(lab.folder / "run")
    assert len(record) == 17280 and record[0]["time_s"] == "0"
    for row in record:
        speeds = [float(row["speed.west"]), float(row["speed.east"])]
        pressure, _ = network.solve(int(row["time_s"]), float(row["demand_factor"]), speeds)
        assert abs(pressure - float(row["pressure_m.Hill"])) <= 0.05
    power = sum(float(row["power_kw.west"]) + float(row["power_kw.east"]) for row in record)
    assert power / 360 == pytest.approx(summary["kwh"], rel=1e-4)


@pytest.mark.parametrize(
    "files, controller, more",
    [
        ([], "tracking", []),
        ([], "tracking", ["--feedback", "cost-only"]),
        ([], "pcrm", []),
        ([GAMES / "irrigation.toml"], "pcrm-printed", ["--disturbances", "periodic"]),
        ([GAMES / "no-rce.toml"], "robust", ["--disturbances", "adversarial"]),
        ([GAMES / "shapley.toml"], "robust", ["--feedback", "cost-only"]),
    ],
)
def test_the_same_seeds_give_the_same_rounds_over_a_broker_and_in_a_study(lab, files, controller, more):
    flags = [*files, "--controller", controller, "--rounds", 600, *more]
    lab.run("plant", "--sim", *flags, "--seed", 7, "--local", "--deadline", 30, "--out", "broker")
    lab.run("plant", "study", *flags, "--seed", 7, "--seeds", 2, "--out", "study")
    over_broker, study = rows(lab.folder / "broker"), lab.folder / "study" / controller
    assert len(over_broker) == 600 and over_broker == rows(study) != rows(study / "seed-8")
    for report in ["broker/report.html", "study/report.html"]:
        page = (lab.folder / report).read_text()
        assert all(title in page for title in ["Regret of each player", "Average strategy", "Realised actions"])
        assert "<script" not in page and "src=" not in page and "href=" not in page


@pytest.mark.parametrize("order", ["broker plant west east", "west east plant broker", "east broker plant west"])
def test_started_by_hand_in_any_order_on_mosquitto(lab, order):
    port, started = free_port(), {}
    flags = ["--broker", f"mqtt://127.0.0.1:{port}", "--seed", 2, "--connect-timeout", 0]
    for name in order.split():
        if name == "broker":
            lab.open_broker(port)
            continue
        program = ["plant", "--sim", "--rounds", 300, "--out", "run"] if name == "plant" else ["agent", "--id", name]
        started[name] = lab.start(*program, *flags)
        started[name].says("trying again|listening|waiting for")
    started["plant"].finish()
    lab.run("plant", "study", "--controller", "tracking", "--seed", 2, "--rounds", 300, "--out", "study")
    assert rows(lab.folder / "run") == rows(lab.folder / "study/tracking")
    assert started["west"].stop() == ""


def test_the_python_agent_holds_pressure_beside_ours(lab):
    plant = lab.start("plant", "--sim", "--local", "--external", "west", "--wait", 60, "--rounds", 3000, "--json")
    lab.start(sys.executable, ROOT / "examples/agent.py", plant.says(r"agent west are in (\S+)")[1])
    summary = plant.json()
    assert summary["within_2m_pct"] > 95 and summary["actions"]["accepted"] == 6000


def test_the_plant_steers_a_silent_agents_pump_and_the_rest_go_on(lab):
    lab.run("plant", "--sim", "--local", "--external", "west", "--wait", 0.2, "--rounds", 2500, "--out", "run")
    record = rows(lab.folder / "run")
    assert [row["speed.west"] for row in record[:4]] == ["0.7800"] * 4 and record[-1]["reason.west"] == "fallback_agent"
    assert len({row["speed.east"] for row in record}) > 5
    assert all(abs(float(row["pressure_m.Hill"]) - 25) < 5 for row in record[30:])


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_leaves_no_process_and_keeps_its_rounds(lab, how):
    plant = lab.start("plant", "--sim", "--local", "--pace", 2000, "--out", "run")
    seen = len(wait_for(lambda: rows(lab.folder / "run")[30:]))
    agents = children(plant)
    os.killpg(plant.pid, how)
    assert len(agents) == 2 and plant.wait(30) == (-9 if how == signal.SIGKILL else 0)
    wait_for(lambda: not any(map(is_running, agents)), "the agents to stop")
    first, summary = (lab.folder / "run/rounds.csv").read_text(), (lab.folder / "run/summary.json").read_text()
    assert first.endswith("\n") and first.count("\n") > seen and not json.loads(summary)["complete"]
    assert how == signal.SIGKILL or json.loads(summary)["rounds"] == first.count("\n") - 1

    lab.run("plant", "--sim", "--rounds", 5, "--out", "run")
    assert (lab.folder / "run/rounds.csv").read_text() == first and len(rows(lab.folder / "run/run-2")) == 5


def test_net3_runs_a_day_with_both_pumps_under_agents(lab, shared):
    scenario = lab.write("net3.toml", lab.run("plant", "init", shared / "networks/Net3.inp", "--drives", "variable"))
    plant = lab.start("plant", "--sim", scenario, "--local", "--json")
    summary = plant.json()
    assert summary["hours"] == 24 and summary["actions"]["accepted"] == 2 * 288 and summary["tank_empty_rounds"] == 0
    assert "give way to the agents on these pumps: 10, 335" in plant.log


def test_each_mistake_gets_one_clear_line(lab, built_in):
    for name, old, new in [("pump", '"west"', '"Wst"'), ("node", '"Hill"', '"Hil"'), ("key", "weight", "wieght")]:
        lab.write(f"{name}.toml", built_in.replace(old, new))
    nobody = f"mqtt://127.0.0.1:{free_port()}"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for command, expected in [
            ("plant --sim gone.toml --local", "gone.toml: No such file"),
            ("plant --sim pump.toml --local", 'pump "Wst" is not in two-stations.inp (its pumps: west, east)'),
            ("plant study node.toml", 'node "Hil" is not a junction'),
            ("plant check key.toml", "unknown key `wieght`"),
            ("plant check /dev/zero", "larger than the limit"),
            ("plant --sim two-stations.inp --local", "plant init"),
            (f"plant --sim --broker {nobody} --connect-timeout 0.3", f"cannot reach the broker at {nobody}"),
            (f"agent --id west --broker {nobody} --connect-timeout 0.3", "Connection refused"),
            ("agent --id west --broker http://127.0.0.1", "the scheme is unknown"),
            (f"plant --sim --local --listen {port}", f"cannot listen on 127.0.0.1:{port}"),
            (f"plant --sim --local --http {port}", "Address already in use"),
            (f"plant --sim --serve-modbus {port}", "Address already in use"),
            ("plant --sim --local --controller pi", "only in `plant study`"),
            ("plant --sim --local --pace 0", "at least 0.001"),
            (f"env ISOBAR_BORKER=x agent --id west --broker {nobody}", "ISOBAR_BORKER is an unknown key"),
        ]:
            process = lab.start(*command.split())
            assert process.wait(30) == 1 and expected in process.log and process.log.count("\n") == 1, command


def test_settings_layer_as_file_then_environment_then_flags(lab):
    config = lab.write("plant.toml", "rounds = 3\nseed = 1\nfeedback = 'cost-only'\nlog_format = 'json'\n")
    environment = {"ISOBAR_SEED": "2", "ISOBAR_ROUNDS": "4"}
    plant = lab.start("plant", "--sim", "--local", "--config", config, "--rounds", 5, "--json", env=environment)
    assert [plant.json()[key] for key in ["feedback", "seed", "rounds"]] == ["cost-only", 2, 5]
    assert {json.loads(line)["level"] for line in plant.log.splitlines()} == {"INFO"}


def test_both_binaries_describe_themselves(lab):
    for program in ["plant", "agent"]:
        assert "--broker" in lab.run(program, "--help") and lab.run(program, "--version").startswith(f"{program} 0.")
        assert lab.run("bash", "-n", lab.write("completions", lab.run(program, "--completions", "bash"))) == ""


def test_the_agent_links_no_network_model_and_no_game(lab):
    tree = lab.run("cargo", "tree", "--manifest-path", ROOT / "agent/Cargo.toml", "--prefix", "none", "--locked")
    crates = {line.split()[0] for line in tree.splitlines() if line}
    assert {crate for crate in crates if crate.startswith(("isobar", "epanet", "highs"))} == {
        "isobar-agent",
        "isobar-host",
        "isobar-wire",
    }


def test_solve_gives_the_papers_figures(lab):
    def solve(game, *flags):
        return lab.start("plant", "solve", GAMES / f"{game}.toml", *flags, "--json").json()

    for flags, cost, shares in [([], 5.4, [0.2, 0.4, 0.4]), (["--disturbance", "normal"], 3.2, [0.6, 0.2, 0.2])]:
        found = solve("irrigation", *flags)
        assert found["exists"] and found["total_cost"] == pytest.approx(cost)
        assert [play["actions"] for play in found["distribution"]] == [[0, 0], [0, 1], [1, 0]]
        assert [play["probability"] for play in found["distribution"]] == pytest.approx(shares)
    assert solve("irrigation", "--check", "1/3,1/3,1/3,0", "--disturbance", "normal")["is_rce"]
    checked = solve("irrigation", "--check", "1/3,1/3,1/3,0")
    assert checked["deviations"][0] == {"player": 0, "disturbance": 1, "from": 0, "to": 1, "gain": pytest.approx(1 / 6)}
    none = solve("no-rce")
    assert not none["exists"] and none["gap"] == pytest.approx(0.5) and len(none["conflict"]) == 2


def test_every_example_is_valid(lab):
    for path in [*(ROOT / "examples").rglob("*.toml"), ROOT / "examples/two-stations.inp"]:
        assert ": ok, a " in lab.run("plant", "check", path)


def test_a_run_logs_its_round_at_each_tenth(lab):
    plant = lab.start("plant", "--sim", "--local", "--rounds", 20)
    plant.finish()
    assert all(f"round {done} of 20" in plant.log for done in range(2, 21, 2))
