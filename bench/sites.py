"""Late sensors, slow drives and no network file. These figures are seeded, and scored on true values."""

import math
import os
import re
import shutil
import statistics
from pathlib import Path

from harness import ROOT, Lab, rows
from speed import Rows

DAY = 8640
SEEDS = 20
LEARNED = '[model]\nsource = "learned"\n'
LOGGER = "period_s = 900\nnoise_m = 0.2\n"
HIDDEN = "declared = false\n"


def example(lab: Lab, name: str) -> str:
    for network in (ROOT / "examples").glob("*.inp"):
        shutil.copy(network, lab.folder)
    return (ROOT / f"examples/{name}.toml").read_text()


def sensors(keys: str, kind: str = "node", ids: str = "Hill") -> str:
    return "".join(f'[[sensor]]\n{kind} = "{name}"\n{keys}' for name in ids.split())


def lowest_pressures(folder: Path) -> list[float]:
    record = rows(folder)
    columns = [column for column in record[0] if column.startswith("pressure_m.")]
    return [min(float(row[column]) for column in columns) for row in record]


def measure(lab: Lab, text: str, controller: str, days: int) -> dict[str, float]:
    """Means over the seeds for the last day, and the extremes of the lowest node over all days."""
    out = lab.folder / "out"
    flags: list[object] = ["--controller", controller, "--seeds", SEEDS, "--rounds", days * DAY, "--out", out]
    study = lab.start("plant", "study", lab.write("zone.toml", text), *flags, "--json")
    study.finish(3600)
    runs = study.json()["results"][0]["runs"]
    traces = [lowest_pressures(path.parent) for path in (out / controller).rglob("rounds.csv")]
    shutil.rmtree(out)
    shortfalls = (math.sqrt(statistics.fmean(max(0, 25 - each) ** 2 for each in trace[-DAY:])) for trace in traces)
    keys = ["rms_error_m", "kwh", "moves_per_pump_hour"]
    return {key: statistics.fmean(run["days"][-1][key] for run in runs) for key in keys} | {
        "first_m": statistics.fmean(run["days"][0]["rms_error_m"] for run in runs),
        "shortfall_m": statistics.fmean(shortfalls),
        "lowest_m": min(map(min, traces)),
        "highest_m": max(map(max, traces)),
    }


def late_sensors(lab: Lab) -> Rows:
    """`two-stations` with hard limits of 10 and 45 m: the second day, as means over 20 seeds."""
    zone = example(lab, "two-stations").replace("weight = 2\n", "weight = 2\nhard_min_m = 10\nhard_max_m = 45\n")
    logger, stopping = example(lab, "logger"), example(lab, "night-stop")
    unmetered = re.sub("min_flow_lps.*", "", zone) + LEARNED + sensors("fitted = false\n", "pump", "west east")
    gauges = sensors("noise_m = 0.1\n", "discharge", "west east")
    late = sensors("lag_s = 60\ndelay_s = 60\n" + HIDDEN)
    awkward = "15 min logger, 0.2 m noise, meters 1%, 60 s ramps"
    cases = [
        ("twin", "60 s logger, not declared", "tracking", zone + sensors("period_s = 60\n" + HIDDEN)),
        ("twin", "15 min logger, not declared", "tracking", zone + sensors("period_s = 900\n" + HIDDEN)),
        ("twin", "60 s lag and 60 s delay, not declared", "tracking", zone + late),
        ("twin", "15 min logger", "tracking", zone + sensors("period_s = 900\n")),
        ("learned", "perfect", "tracking", zone + LEARNED),
        ("learned", "60 s lag and 60 s delay, not declared", "tracking", zone + LEARNED + late),
        ("learned", awkward, "tracking", logger),
        ("twin", awkward, "flow-pi", logger),
        ("twin", awkward, "pi", logger),
        ("learned", "perfect; pumps may stop", "tracking", stopping + LEARNED),
        ("learned", "no flow meters", "tracking", unmetered),
        ("learned", "no flow meters, 15 min logger", "tracking", unmetered + sensors(LOGGER)),
        ("learned", "the same, with discharge gauges", "tracking", unmetered + sensors(LOGGER) + gauges),
    ]
    yield ["Controller", "Model", "Sensors", "RMS error, m", "First day, m", "kWh", "Moves a pump-hour", "Range, m"]
    for model, title, controller, text in cases:
        found = measure(lab, text, controller, 2)
        figures = [f"{found['rms_error_m']:.3f}", f"{found['first_m']:.2f}", f"{found['kwh']:.0f}"]
        extremes = f"{found['lowest_m']:.0f} to {found['highest_m']:.0f}"
        yield [f"`{controller}`", model, title, *figures, f"{found['moves_per_pump_hour']:.0f}", extremes]


def staging(lab: Lab) -> Rows:
    """`four-stations`: the third day, as means over 20 seeds."""
    zone = example(lab, "four-stations")
    cases = [
        ("tracking", "twin", zone),
        ("tracking", "learned", zone + LEARNED),
        ("tracking", "learned, 15 min loggers", zone + LEARNED + sensors(LOGGER, ids="Church Mill Ridge")),
        ("flow-pi", "twin", zone),
        ("pi", "twin", zone),
    ]
    yield ["Controller", "Model", "Lowest hill's RMS shortfall, m", "kWh", "Moves a pump-hour", "Lowest, m"]
    for controller, model, text in cases:
        found = measure(lab, text, controller, 3)
        figures = [f"{found['shortfall_m']:.3f}", f"{found['kwh']:.1f}", f"{found['moves_per_pump_hour']:.0f}"]
        yield [f"`{controller}`", model, *figures, f"{found['lowest_m']:.0f}"]


def schedules(lab: Lab) -> Rows:
    """The test suite's seeded faults, judged by the commands and by the water, with many more seeds."""
    cargo = ["cargo", "test", "--locked", "--manifest-path", ROOT / "Cargo.toml", "--workspace", "--test", "plant"]
    filters = ["drives::schedules", "drives::failures", "injected::a_logger"]
    counts = {"SCHEDULES": 10_000, "ROW_SEEDS": 20, "FAILURES": 1000, "FIRST_SEED": 20_000, "HEALTHY_DAYS": 100}
    env = {name: os.environ.get(name, str(count)) for name, count in counts.items()}
    test = lab.start(*cargo, "--", "--nocapture", "--include-ignored", *filters, env=env)
    test.wait(14_400)
    results = re.findall(r"(?m)([A-Z][ a-z][^:=\n]+): ((?:at most )?\d.*(?:failed|days|runs))$", test.out)
    if not results:
        raise RuntimeError(test.log)
    yield ["Test", "Result"]
    yield from map(list, sorted(results))
