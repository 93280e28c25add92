"""The bill with tanks and tariffs. Every schedule is replayed in Python's EPANET."""

import json
import re
import time
from dataclasses import dataclass
from pathlib import Path

from harness import ROOT, Lab
from networks import Week, chosen, scenario_of
from replay import Totals, replay
from speed import NETWORKS, Rows


@dataclass
class Benchmark:
    """A network, and the rules of its published results."""

    network: Path
    starts: int
    # How many of the file's units of price make a pound or a dollar.
    unit: int = 1
    floors_m: tuple[tuple[str, int], ...] = ()
    # In percent of each tank's depth. With none, it is `init`'s.
    reserve: int | None = None

    def scenario(self, lab: Lab, *flags: object) -> str:
        # Published schedules keep no reserve, so the file's own would be no fair match.
        text = scenario_of(lab, self.network, *flags, *(["--reserve", self.reserve] if self.reserve else []))
        for node, floor_m in self.floors_m:
            text = re.sub(rf'\[\[node\]\].*\nid = "{node}"\n(\w.*\n)+', "", text)
            weight = re.findall(r"typical pump here draws ([\d.]+)", text)[0]
            text += f'\n[[node]]\nid = "{node}"\nband_m = [{floor_m}, 200]\nweight = {weight}\n'
        return text


BENCHMARKS = [
    Benchmark(NETWORKS / "tariff/van_zyl.inp", 4, reserve=10),
    Benchmark(NETWORKS / "tariff/anytown_modified.inp", 3, 100, (("55", 42), ("90", 51), ("170", 30))),
    Benchmark(NETWORKS / "Richmond_skeleton.inp", 6, 100),
    Benchmark(NETWORKS / "tariff/C-Town-tariff.inp", 6),
]


def benchmarks() -> list[Benchmark]:
    return [each for each in BENCHMARKS if chosen([each.network])]


@dataclass
class Plan:
    """What `plant plan` wrote, as EPANET runs it."""

    replayed: Totals
    keeps_limits: bool
    seconds: float
    megabytes: float

    @classmethod
    def make(cls, lab: Lab, scenario: str, *flags: object, hours: int = 24) -> "Plan":
        out, began = lab.folder / f"plan-{len(lab.processes)}", time.monotonic()
        plant = lab.start(
            "plant", "plan", lab.write(f"{out.name}.toml", scenario), "--hours", hours, *flags, "--out", out, "--json"
        )
        # The peak that the kernel reports at exit would include this script's own memory.
        peak_kb = 0
        while plant.poll() is None:
            status = Path(f"/proc/{plant.pid}/status").read_text()
            peak_kb = max([peak_kb, *map(int, re.findall(r"VmHWM:\s+(\d+)", status))])
            time.sleep(0.05)
        seconds, keeps_limits = time.monotonic() - began, json.loads(plant.out)["keeps_limits"]
        return cls(replay(out / "planned.inp", hours * 3600, 60), keeps_limits, seconds, peak_kb / 1024)

    def faults(self, benchmark: Benchmark) -> str:
        run = self.replayed
        found = [f"{name} ends lower" for name, tank in run.tanks.items() if tank["last_m"] < tank["first_m"]]
        found += [f"{name} empties" for name in run.emptied()]
        found += [f"{node} is low" for node, floor_m in benchmark.floors_m if run.lowest_m[node] < floor_m]
        found += [f"{name} starts too often" for name, starts in run.starts_s.items() if len(starts) > benchmark.starts]
        return ", ".join(found + ([] if self.keeps_limits else ["it says that it breaks a limit"])) or "none"


def plans(lab: Lab) -> Rows:
    """`plant plan` for the first day, replayed at a 60 s step."""
    yield [
        "Network",
        "Starts",
        "The file's controls",
        "Fixed speeds",
        "Time, s",
        "Variable speeds",
        "Time, s",
        "Limits broken",
    ]
    for each in benchmarks():
        both = [
            Plan.make(lab, each.scenario(lab, "--drives", drives), "--starts", each.starts)
            for drives in ["fixed", "variable"]
        ]
        figures = [
            figure for plan in both for figure in (f"{plan.replayed.bill / each.unit:.2f}", f"{plan.seconds:.1f}")
        ]
        file = replay(each.network, 86400, 60).bill / each.unit
        yield [each.network.stem, each.starts, f"{file:.2f}", *figures, " / ".join(plan.faults(each) for plan in both)]


def weeks(lab: Lab) -> Rows:
    """A week under agents with 5% demand noise: the bill a day, against a plan for the same days with no noise."""
    yield [
        "Network",
        "Planned",
        "Fixed speeds",
        "Over the plan, %",
        "Variable speeds",
        "Tanks gain, m³",
        "Most starts a day",
        "Tanks emptied",
        "Consumers harmed",
    ]
    for each in benchmarks():
        scenarios = [each.scenario(lab, "--drives", drives, "--noise", 0.05) for drives in ["fixed", "variable"]]
        # Only C-Town's days differ, and a day is the easier plan to find.
        days = 7 if "C-Town" in each.network.stem else 1
        planned = Plan.make(lab, scenarios[0], hours=24 * days).replayed.bill / days / each.unit
        both = [Week.run(lab, each.network, scenario) for scenario in scenarios]
        fixed, variable = (week.ours.bill / 7 / each.unit for week in both)
        counts = [
            [round(week.ours.gained_m3) for week in both],
            [week.ours.most_starts_in_a_day() for week in both],
            [len(week.ours.emptied()) for week in both],
            [len(week.ours.harmed(week.file)) for week in both],
        ]
        figures = [f"{planned:.2f}", f"{fixed:.2f}", f"{100 * (fixed / planned - 1):.1f}", f"{variable:.2f}"]
        yield [each.network.stem, *figures, *(f"{first} / {second}" for first, second in counts)]


def upsets(lab: Lab) -> Rows:
    """A week with fixed speeds and 5% noise, and something that the plan did not foresee."""
    yield [
        "Network",
        "Upset",
        "Consumers with no supply, agents / file",
        "Only under agents",
        "Tanks emptied, agents / file",
        "Saving, %",
    ]
    lab.write("more.csv", "time_s,demand_factor\n0,1.15\n")
    for each in benchmarks():
        scenario = each.scenario(lab, "--drives", "fixed", "--noise", 0.05)
        pumps = re.findall(r'and ([\d.]+) kW at full speed\nid = (".*")', scenario)
        largest = max(pumps, key=lambda pump: float(pump[0]))[1]
        outage = f'\n[[event]]\nkind = "outage"\npump = {largest}\nstart = "{{}}:00"\nend = "{{}}:00"\n'
        for upset, text in [
            ("15% more demand", scenario.replace("[demand]", '[demand]\nseries = "more.csv"')),
            (
                "largest pump out for 6 h, thrice",
                scenario + "".join(outage.format(hour, hour + 6) for hour in (24, 80, 136)),
            ),
        ]:
            week = Week.run(lab, each.network, text)
            ours, file = (
                {name for name, lowest_m in run.lowest_m.items() if lowest_m < 0} for run in (week.ours, week.file)
            )
            emptied = f"{len(week.ours.emptied())} / {len(week.file.emptied())}"
            yield [
                each.network.stem,
                upset,
                f"{len(ours)} / {len(file)}",
                len(ours - file),
                emptied,
                f"{week.saving_pct():.1f}",
            ]


def towns(count: int) -> str:
    """Copies of the tank example, each a little unlike the last, in one file."""
    text = (ROOT / "examples/hilltop.inp").read_text().split("[COORDINATES]")[0]
    parts, shared = text.split("[CURVES]")
    declared = re.findall(r"(?m)^(?!LINK)(\w+) ", parts.split("[JUNCTIONS]")[1])
    own = re.compile(rf"\b({'|'.join(declared)})\b")
    copies = [own.sub(rf"\g<1>{copy}", parts).replace(" 120\n", f" {120 + 2 * copy}\n") for copy in range(count)]
    return "".join(copies) + "[CURVES]" + shared


def planner(lab: Lab) -> Rows:
    """`plant plan` as the task grows."""
    yield ["Network", "Pumps", "Hours", "Time, s", "Memory, MB", "Under the file's bill, %", "Keeps its limits"]
    cases = [
        (lab.write(f"hilltop-x{count}.inp", towns(count)), hours) for count, hours in [(1, 24), (10, 24), (1, 168)]
    ]
    for network, hours in [*cases, (BENCHMARKS[0].network, 168)]:
        scenario = scenario_of(lab, network)
        plan, file = Plan.make(lab, scenario, hours=hours), replay(network, hours * 3600, 60)
        saving = f"{100 * (1 - plan.replayed.bill / file.bill):.1f}"
        yield [
            network.stem,
            scenario.count("[[pump]]"),
            hours,
            f"{plan.seconds:.0f}",
            f"{plan.megabytes:.0f}",
            saving,
            "yes" if plan.keeps_limits else "no",
        ]
