"""The saving that a shadow run expects, against what agents then save on the same days."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from harness import Lab
from networks import LONGEST_S, chosen, scenario_of
from sites import LEARNED, LOGGER, example, sensors
from speed import NETWORKS, Rows

# A site's own control that slows both pumps outside the peaks, hour by hour.
TIMETABLE = [0.86] * 5 + [0.95] + [1] * 4 + [0.95] * 7 + [1] * 4 + [0.92] * 3


def cases(lab: Lab) -> Iterator[tuple[str, str, str]]:
    """Each network, what the plant has there, and the scenario."""
    two, logger, four = (example(lab, name) for name in ["two-stations", "logger", "four-stations"])
    unmetered = re.sub("min_flow_lps.*", "", two) + LEARNED + sensors("fitted = false\n", "pump", "west east")
    timed = re.sub(r"(HEAD +\S+)", r"\1 PATTERN timetable", (lab.folder / "two-stations.inp").read_text())
    lab.write("timed.inp", timed.replace("[PATTERNS]", "[PATTERNS]\ntimetable " + " ".join(map(str, TIMETABLE))))
    for control, network in [("at full speed", "two-stations.inp"), ("on a timetable", "timed.inp")]:
        for model, text in [("twin", two), ("learned, 15 min logger", logger), ("learned, no flow meters", unmetered)]:
            yield f"two-stations {control}", model, text.replace('"two-stations.inp"', f'"{network}"')
    yield "four-stations at full speed", "twin", four
    yield "four-stations at full speed", "learned", four + LEARNED + sensors(LOGGER, ids="Church Mill Ridge")
    yield "hilltop", "twin and plan", example(lab, "hilltop")
    tuned_on = ["Net1", "Net3", "BWSN1", "Richmond_skeleton", "tariff/van_zyl"]
    for name in [*tuned_on, "Anytown", "hard/ky6", "L-Town", "tariff/C-Town-tariff"]:
        path = NETWORKS / f"{name}.inp"
        yield path.stem, "twin and plan", scenario_of(lab, path, "--noise", 0.03)


def shadow(lab: Lab) -> Rows:
    """Three days in the shadow of each file's own controls, against a study of those days. Savings are in percent."""
    yield ["Network", "Model", "Expected", "Likely range", "Agents save", "In range"]
    for network, model, text in cases(lab):
        if not chosen([Path(network)]):
            continue
        path = lab.write("zone.toml", re.sub(r"duration_h = \d+", "duration_h = 72", text))
        runs = [["--sim", path, "--shadow"], ["study", path, "--controller", "tracking"]]
        started = [lab.start("plant", *flags, "--json") for flags in runs]
        summary, study = (json.loads(run.finish(LONGEST_S)) for run in started)
        saving, saved = summary["shadow"]["saving"], study["verdict"]["saving_pct"]
        low, high = saving["range_pct"]
        figures = [f"{saving['pct']:.1f}", f"{low:.0f} to {high:.0f}", f"{saved:.1f}"]
        yield [network, model, *figures, "yes" if low <= saved <= high else "no"]
