"""Agents against tuned trigger levels, at the same reserve. Every run is replayed in Python's EPANET."""

import csv
import datetime
import json
import math
import os
import random
import re
import statistics
import tomllib
from collections.abc import Callable
from pathlib import Path

from harness import ROOT, Lab
from networks import LONGEST_S, Week, chosen, scenario_of
from replay import Totals, read_script, replay
from speed import NETWORKS, Rows

DAYS, SEEDS, RESERVE = 14, 5, 0.1
HILLTOP = ROOT / "examples/hilltop.inp"
HILLTOP_TARIFF = re.findall(r"(?ms)^\[tariff\].*?^\]\n", HILLTOP.with_suffix(".toml").read_text())[0]
TWO_PEAKS = """[tariff]
price = 0.11
band = [{ from = "07:00", to = "11:00", price = 0.33 }, { from = "17:00", to = "21:00", price = 0.33 }]
"""
# Each network's tariff, where it is not the file's own.
TARIFFS = {
    HILLTOP: HILLTOP_TARIFF,
    NETWORKS / "tariff/van_zyl.inp": "",
    NETWORKS / "Net1.inp": HILLTOP_TARIFF,
    NETWORKS / "Richmond_skeleton.inp": "",
}
# The price at each time since the first midnight, where it is not the network file's own.
Prices = Callable[[int], float] | None


def banded(tariff: str) -> Prices:
    """What a tariff of this file costs, worked out apart from the plant. Its times count from a Monday's start."""
    if not tariff:
        return None
    keys = tomllib.loads(tariff)["tariff"]

    def price(time_s: int) -> float:
        clock, is_weekday = f"{time_s // 3600 % 24:02}:00", time_s // 86400 % 7 < 5
        today = (band for band in keys["band"] if is_weekday or "days" not in band)
        return float(next((band["price"] for band in today if band["from"] <= clock < band["to"]), keys["price"]))

    return price


def market(lab: Lab) -> tuple[str, Prices]:
    """Hourly prices with two peaks. Each day has its own level, its own dip at noon, and noise."""
    rng, prices = random.Random(0), []
    for _ in range(DAYS + 3):
        level, sun = rng.lognormvariate(0, 0.35), rng.random()
        for hour in range(24):
            bumps = (size * math.exp(-(((hour - at) / 2.5) ** 2)) for at, size in [(8, 50), (19, 80), (13, -70 * sun)])
            prices.append(round(level * (80 + sum(bumps)) + rng.gauss(0, 8), 2))
    first = datetime.datetime(2026, 3, 2)
    lines = (f"{first + datetime.timedelta(hours=hour):%Y-%m-%d %H:%M},{price}" for hour, price in enumerate(prices))
    path = lab.write("market.csv", "\n".join(["time,price EUR/MWh", *lines]))
    return f'[tariff]\nprices = "{path}"\n', lambda time_s: prices[time_s // 3600] / 1000


def measured(lab: Lab, network: Path) -> str:
    """The keys for a real district's demand, scaled to the network's own mean."""
    with (NETWORKS.parent / "data/district-inflows.csv").open(encoding="utf-8-sig") as file:
        columns = list(zip(*list(csv.reader(file))[1 : 24 * DAYS + 1], strict=True))[1:]
    flows = next(list(map(float, cells)) for cells in columns if all(re.fullmatch(r"[\d.]+", cell) for cell in cells))
    scale = replay(network, 86400, None).delivered_m3 / 86.4 / statistics.mean(flows)
    lines = (f"{3600 * hour},{flow * scale:.3f}" for hour, flow in enumerate(flows))
    path = lab.write("measured.csv", "\n".join(["time_s,demand_lps", *lines]))
    return f'[demand]\nseries = "{path}"\nseries_unit = "L/s"'


def starting_at(lab: Lab, network: Path, share: float) -> Path:
    """A copy whose tanks begin at this share of their depth."""

    def begin(tank: re.Match[str]) -> str:
        bottom, top = float(tank[2]), float(tank[3])
        return f"{tank[1]} {bottom + share * (top - bottom):.3f} {bottom} {top}"

    def tanks(section: re.Match[str]) -> str:
        return re.sub(r"(?m)^([ \t]*[^;\s]+[ \t]+\S+)[ \t]+\S+[ \t]+(\S+)[ \t]+(\S+)", begin, section[0])

    return lab.write(
        f"{network.stem}-{share}.inp", re.sub(r"(?s)(?<=\[TANKS\]).*?(?=\n\s*\[)", tanks, network.read_text())
    )


def compare(lab: Lab, network: Path, tariff: str, prices: Prices, demand: str = "[demand]") -> list[object]:
    """Each side's mean saving on the file, and the most by which it ever falls under a reserve."""
    scenario = scenario_of(lab, network, "--drives", "fixed", "--noise", 0.05, "--reserve", 100 * RESERVE)
    scenario = scenario.replace("duration_h = 24", f"duration_h = {24 * DAYS}").replace("[demand]", demand)
    out, round_s = lab.folder / f"study-{len(lab.processes)}", int(re.findall(r"round_s = (\d+)", scenario)[0])
    flags = ["--controller", "tracking,triggers,file", "--seeds", SEEDS, "--out", out, "--json"]
    study = json.loads(
        lab.start("plant", "study", lab.write("s.toml", f"{scenario}\n{tariff}"), *flags).finish(LONGEST_S)
    )

    def runs(name: str) -> list[Totals]:
        folders = [out / name / (f"seed-{seed}" if seed else "") for seed in range(SEEDS)]
        scripts = [read_script(folder / "rounds.csv", with_speeds=name != "file") for folder in folders]
        return [replay(network, DAYS * 86400, round_s, script, prices) for script in scripts]

    files, sides = runs("file"), [runs("tracking"), runs("triggers")]
    savings = [
        statistics.mean(Week(study, run, file, 0).saving_pct() for run, file in zip(side, files, strict=True))
        for side in sides
    ]
    under_m = [
        max(0, *(RESERVE * tank["depth_m"] - tank["lowest_m"] for run in side for tank in run.tanks.values()))
        for side in sides
    ]
    return [*(f"{pct:.1f}" for pct in savings), f"{savings[0] - savings[1]:+.1f}", "{:.2f} / {:.2f}".format(*under_m)]


def rivals(lab: Lab) -> Rows:
    """14 days with 5% noise and a tenth in reserve: the saving on the file's controls, as a mean of 5 seeds."""
    yield ["Case", "Network", "Agents, %", "Triggers, %", "Lead", "Most under a reserve, m: agents / triggers"]
    cases: dict[str, Callable[[Path, str], list[object]]] = {
        "tariff": lambda network, tariff: compare(lab, network, tariff, banded(tariff)),
        "two peaks": lambda network, _: compare(lab, network, TWO_PEAKS, banded(TWO_PEAKS)),
        "from full": lambda network, tariff: compare(lab, starting_at(lab, network, 0.95), tariff, banded(tariff)),
        "from low": lambda network, tariff: compare(lab, starting_at(lab, network, 0.3), tariff, banded(tariff)),
        "market": lambda network, _: compare(lab, network, *market(lab)),
        "measured demand": lambda network, tariff: compare(
            lab, network, tariff, banded(tariff), measured(lab, network)
        ),
    }
    # `CASES=tariff,market bench/run rivals` picks some.
    for case in os.environ.get("CASES", ",".join(cases)).split(","):
        for network in chosen(list(TARIFFS)):
            yield [case, network.stem, *cases[case](network, TARIFFS[network])]
