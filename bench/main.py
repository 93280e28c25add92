"""Prints the tables of docs/performance.md. Start it through bench/run."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import control
import mediation
import networks
import outages
import rivals
import shadow
import sites
import speed
import tariffs
from harness import ROOT, TARGET, Lab

TABLES = [control.controllers, control.seeds, sites.late_sensors, sites.staging, sites.schedules]
TARIFFS = [rivals.rivals, tariffs.plans, tariffs.weeks, tariffs.upsets, tariffs.planner]
TABLES += [networks.networks, networks.damage, *TARIFFS, control.games]
TABLES += [mediation.mediated, mediation.dishonesty, mediation.learners]
TABLES += [speed.broker, speed.day, speed.what_ifs, speed.screen, speed.struggle, speed.learned]
TABLES += [outages.nodes, outages.faults]
TABLES += [speed.scale, speed.memory, speed.learn, shadow.shadow]
# Names that stand for several tables.
GROUPS = {"tariffs": TARIFFS, "cluster": [outages.nodes, outages.faults, speed.broker]}


def main() -> int:
    sections = {table.__name__.replace("_", "-"): table for table in TABLES}
    names = [*sections, "solve", *GROUPS]
    parser = argparse.ArgumentParser(prog="bench/run")
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(names)} (default: all)")
    wanted = parser.parse_args().sections or names
    members = [table.__name__ for name in wanted for table in GROUPS.get(name, [])]
    wanted = list(dict.fromkeys(wanted + members))
    if unknown := set(wanted) - set(names):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    for name in filter(sections.__contains__, wanted):
        print(f"\n## {name}\n\n{sections[name].__doc__}\n")
        if (
            name in ("networks", "what-ifs", "screen", "shadow") or sections[name] in TARIFFS
        ) and not speed.NETWORKS.exists():
            print("Skipped: ../shared/networks is missing.")
            continue
        with tempfile.TemporaryDirectory() as folder, Lab(Path(folder), TARGET / "release") as lab:
            for number, row in enumerate(sections[name](lab)):
                print(
                    "| " + " | ".join(map(str, row)) + " |" + ("" if number else "\n" + "|---" * len(row) + "|"),
                    flush=True,
                )
    if "solve" in wanted:
        print("\n## solve\n", flush=True)
        return subprocess.run([sys.executable, ROOT / "bench/solve.py"]).returncode
    return 0


if __name__ == "__main__":
    sys.exit(main())
