"""Speed and memory. Each section yields the rows of one table, header first."""

import importlib
import json
import statistics
import sys
import time
from collections.abc import Iterator
from functools import partial
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np
from cluster import chain
from harness import ROOT, Lab, Process, resident_kb, rows, wait_for

Rows = Iterator[list[object]]
NETWORKS = ROOT.parent / "shared/networks"
REPEATS = 5


def middle(runs: list[Any], key: str = "rate") -> Any:
    """The run with the median value."""
    return sorted(runs, key=lambda run: run[key])[len(runs) // 2]


def crew(lab: Lab, command: list[object], count: int) -> list[Process]:
    processes = [lab.start(*command, f"p{n}") for n in range(count)]
    for process in processes:
        process.says("is listening")
    return processes


def broker(lab: Lab) -> Rows:
    """Rounds a second through Mosquitto, on a plant that costs nothing."""
    yield ["Agents", "Isobar", "p50, ms", "p99, ms", "Missed", "rumqttc", "Share", "paho", "Times paho"]
    paho = [sys.executable, ROOT / "bench/paho_loop.py"]
    for count, rounds in [(2, 4000), (20, 500), (200, 60), (1000, 30)]:
        # Each side has its own broker and idle processes, so that the runs can take turns.
        ours, bare, python = (lab.open_broker() for _ in range(3))
        sides: list[tuple[list[object], list[object]]] = [
            (["agent", "--broker", f"127.0.0.1:{ours}", "--site", "bench", "--id"], ["isobar-bench", "trivial", ours]),
            (["isobar-bench", "pong", bare], ["isobar-bench", "ping", bare]),
            ([*paho, "pong", python], [*paho, "ping", python]),
        ]
        if count > 200:
            sides.pop()  # So many Python processes would take tens of gigabytes.
        processes = [process for agent, _ in sides for process in crew(lab, agent, count)]
        turns = [[lab.start(*plant, count, rounds).json() for _, plant in sides] for _ in range(3 * REPEATS)]
        isobar, rumqttc, *rest = (middle(list(runs)) for runs in zip(*turns, strict=True))
        # The machine's speed drifts, so each ratio is between runs that are next to each other.
        ratios = [
            statistics.median(turn[0]["rate"] / turn[side]["rate"] for turn in turns) for side in range(len(sides))
        ]
        rate = isobar["rate"]
        row = [count, f"{rate:.0f}", f"{isobar['p50_ms']:.2f}", f"{isobar['p99_ms']:.2f}"]
        row += [sum(turn[0]["missed"] for turn in turns), f"{rumqttc['rate']:.0f}", f"{ratios[1]:.0%}"]
        yield row + ([f"{rest[0]['rate']:.0f}", f"{ratios[2]:.1f}"] if rest else ["-", "-"])
        for process in processes:
            process.crash()


def day(lab: Lab) -> Rows:
    """The built-in scenario: a day from start to exit, and the cost of monitoring."""
    yield ["Figure", "Measured"]
    seconds = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        lab.run("plant", "--sim", "--local", "--pace", "max", "--out", "day")
        seconds.append(time.perf_counter() - began)
    yield ["A day over the embedded broker, with its record", f"{statistics.median(seconds):.1f} s"]
    port = lab.open_broker()
    for pump in ["west", "east"]:
        lab.start("agent", "--broker", f"127.0.0.1:{port}", "--site", "bench", "--id", pump).says("is listening")
    lab.start("mosquitto_sub", "-h", "127.0.0.1", "-p", port, "-t", "isobar/bench/monitor/#")
    turns = [
        [lab.start("isobar-bench", "monitored", port, 8640, on).json() for on in (0, 1)] for _ in range(3 * REPEATS)
    ]
    off, on = (middle(list(runs))["rate"] for runs in zip(*turns, strict=True))
    yield ["Rounds a second without and with monitoring", f"{off:.0f} and {on:.0f} ({on / off - 1:+.1%})"]


def proposed(lab: Lab, network: Path, noise: float = 0) -> str:
    """A scenario with every pump at variable speed and no plan, which has the most what-ifs."""
    return str(json.loads(lab.start("isobar-bench", "propose", network, noise).finish(3600)))


def time_rounds(lab: Lab, scenario: str, rounds: int, threads: int = 1) -> Any:
    command = ["isobar-bench", "rounds", lab.write("timed.toml", scenario), rounds]
    return lab.start(*command, env={"RAYON_NUM_THREADS": str(threads)}).json()


def what_ifs(lab: Lab) -> Rows:
    """A whole round against the engine's time for its solves, with every pump under an agent."""
    yield ["Network", "Screen", "Solves", "Engine, ms", "One core, ms", "Two cores, ms", "Slowest, ms"]
    for name, rounds, screens in [("C-Town", 576, [False]), ("Net6", 72, [False, True])]:
        scenario = proposed(lab, NETWORKS / f"{name}.inp")
        for screen in screens:
            one, two = (time_rounds(lab, scenario + screened(screen), rounds, cores) for cores in (1, 2))
            if one["last_costs"] != two["last_costs"]:
                raise AssertionError("the results depend on the number of threads")
            figures = [one["engine_ms"], 1000 / one["rate"], 1000 / two["rate"], two["max_ms"]]
            yield [name, "on" if screen else "off", f"{one['what_ifs']:.0f}", *(f"{each:.1f}" for each in figures)]


def screened(is_on: bool) -> str:
    return f"\n[model]\nscreen = {str(is_on).lower()}\n"


def screen(lab: Lab) -> Rows:
    """A day with 3% demand noise and the screen on, against the same day with it off. Each cell has two seeds."""
    pressures = ["Mean pressure, %", "At the worst node, %", "Starts, on / off", "Worst node between seeds, %"]
    yield ["Network", "Energy, %", "Corrected for stored water, %", *pressures]
    for name in ["Net6", "C-Town", "Net3"]:
        scenario, runs, means = proposed(lab, NETWORKS / f"{name}.inp", 0.03), [], []
        for is_on in (True, False):
            out = lab.folder / f"{name}-{is_on}"
            flags: list[object] = ["--controller", "tracking", "--seeds", 2, "--out", out, "--json"]
            study = lab.start("plant", "study", lab.write("day.toml", scenario + screened(is_on)), *flags)
            runs.append([run["account"] for run in json.loads(study.finish(3600))["results"][0]["runs"]])
            means.append([mean_pressures(out / "tracking" / seed) for seed in ("", "seed-1")])
        seeds = []
        for on, off, ours, exact in zip(*runs, *means, strict=True):
            more = on["kwh"] / off["kwh"] - 1
            stored = (on["stored_change_m3"] - off["stored_change_m3"]) / off["delivered_m3"]
            shares = [f"{100 * share:+.2f}" for share in (more, more - stored, ours.mean() / exact.mean() - 1)]
            seeds.append([*shares, furthest_pct(ours, exact), f"{on['starts']} / {off['starts']}"])
        yield [name, *map("; ".join, zip(*seeds, strict=True)), furthest_pct(*means[1])]


def furthest_pct(these: Any, those: Any) -> str:
    return f"{100 * np.abs(these / those - 1).max():.2f}"


def mean_pressures(folder: Path) -> Any:
    record = [[float(cell) for key, cell in row.items() if key.startswith("pressure_m.")] for row in rows(folder)]
    return np.mean(record, axis=0)


def struggle(lab: Lab) -> Rows:
    """A day on `Richmond_standard`, where rounding keeps EPANET from our accuracy. One core."""
    yield ["Scenario", "What-ifs", "Failed", "Converging round, ms", "Slowest, ms", "Ratio"]
    network = next(Path(str(distribution("epyt").locate_file("epyt"))).rglob("Richmond_standard.inp"))
    for title, noise in [("no noise", 0), ("5% noise", 0.05)]:
        scenario = proposed(lab, network, noise)
        turns = [time_rounds(lab, scenario, 288)["each"] for _ in range(3)]
        # Every turn plays the same rounds, so the least time of each leaves out the machine's hiccups.
        rounds = [min(same, key=lambda each: each["ms"]) for same in zip(*turns, strict=True)]
        usual = statistics.median(each["ms"] for each in rounds if each["converged"] and not each["failed"])
        slowest = max(each["ms"] for each in rounds)
        counts = [sum(each[key] for each in rounds) for key in ("what_ifs", "failed")]
        yield [title, *counts, f"{usual:.1f}", f"{slowest:.1f}", f"{slowest / usual:.1f}"]


def learned(lab: Lab) -> Rows:
    """A whole round on the learned model with 20 pumps and 10 nodes, agents and simulator included."""
    yield ["Pumps", "What-ifs", "Mean, ms", "p99, ms"]
    zone = f'network = "{chain(lab, 40, 20)}"\n[model]\nsource = "learned"\n[demand]\nnoise = 0.03\n'
    zone += "".join(f'[[node]]\nid = "J{4 * node + 1}"\nsetpoint_m = 30\n' for node in range(10))
    for title, keys in [("always run", ""), ("may stop", "off = {}\n"), ("in five stations", 'station = "N"\n')]:
        pumps = "".join(f'[[pump]]\nid = "U{n}"\n' + keys.replace("N", str(n // 4)) for n in range(20))
        run = middle([time_rounds(lab, zone + pumps, 3000) for _ in range(3)])
        yield [title, f"{run['what_ifs']:.0f}", f"{1000 / run['rate']:.2f}", f"{run['p99_ms']:.2f}"]


def scale(lab: Lab) -> Rows:
    """Ten times the rounds, pumps or nodes, on one core. The work is solves times nodes."""
    yield ["Rounds", "Pumps", "Nodes", "Work", "Time", "Peak memory, MB"]
    base = None
    for rounds, pumps, nodes in [(300, 3, 300), (3000, 3, 300), (300, 30, 300), (300, 3, 3000)]:
        result = time_rounds(lab, proposed(lab, chain(lab, nodes, pumps), 0.03), rounds)
        work, seconds = rounds * (result["what_ifs"] + 3) * nodes, rounds / result["rate"]
        base = base or (work, seconds)
        yield [rounds, pumps, nodes, f"{work / base[0]:.1f}×", f"{seconds / base[1]:.1f}×", result["peak_kb"] // 1024]


def memory(lab: Lab) -> Rows:
    """Resident memory in MB through a million rounds, with mutual TLS, checkpoints, the record and the page."""
    site, port = lab.provision()
    lab.mosquitto(site / "mosquitto.conf", port)
    agent, _ = (lab.start("agent", "--config", site / pump / "agent.toml") for pump in ["west", "east"])
    flags = ["--config", site / "plant/plant.toml", "--http", 0, "--out", "million"]
    plant = lab.start("plant", "--sim", "--rounds", 1_250_000, *flags)

    def has_reached(rounds: int) -> bool:
        return f"round {rounds} of" in plant.log

    yield ["Round", "Agent", "Plant"]
    for rounds in [125_000, 375_000, 625_000, 875_000, 1_125_000]:
        wait_for(partial(has_reached, rounds), limit_s=900)
        yield [f"{rounds:,}", *(f"{resident_kb(process.pid) / 1000:.2f}" for process in (agent, plant))]
    yield ["Stripped binary", *(f"{(lab.binaries / name).stat().st_size / 1e6:.2f}" for name in ["agent", "plant"])]


def learn(lab: Lab) -> Rows:
    """Iterations a second on the same random zero-sum 10×10 games."""
    peer = importlib.import_module("open_spiel.python.algorithms.regret_matching")
    yield ["Game", "`robust`", "OpenSpiel", "Times"]
    for seed in range(3):
        turns = []
        for _ in range(3 * REPEATS):
            ours = lab.start("isobar-bench", "learn", seed, 1_000_000).json()
            payoffs = list(-np.array(ours["costs"]).reshape(10, 10, 2).transpose(2, 0, 1))
            began = time.perf_counter()
            peer.regret_matching(payoffs, iterations=5000)
            theirs = 5000 / (time.perf_counter() - began)
            turns.append((ours["rate"], theirs, ours["rate"] / theirs))
        yield [seed, *(f"{statistics.median(column):,.0f}" for column in zip(*turns, strict=True))]
