"""A run played again in Python's EPANET, which shares no code with Isobar's accounts."""

import csv
import ctypes
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from epanet import toolkit as en
from numpy.typing import NDArray

Values = NDArray[np.float64]
# From each time on: the demand factor, and the speed of each pump that is taken from the file.
Script = list[tuple[int, float, dict[str, float]]]

FOOT = 0.3048
CUBIC_FOOT_A_SECOND = FOOT**3
# One of each of EPANET's flow units in m³/s, in the order of its codes. The first five go with feet.
FLOW_UNITS = [CUBIC_FOOT_A_SECOND / per for per in (1, 448.831, 0.64632, 0.5382, 1.9837)]
FLOW_UNITS += [1e-3, 1e-3 / 60, 1e3 / 86400, 1 / 3600, 1 / 86400, 1.0]


@dataclass
class Totals:
    """What a run comes to, in SI units."""

    kwh: float = 0.0
    energy_charge: float = 0.0
    demand_charge: float = 0.0
    peak_kw: float = 0.0
    pumped_m3: float = 0.0
    delivered_m3: float = 0.0
    lowest_m: dict[str, float] = field(default_factory=dict)
    # For each tank: its first, lowest and last level over its floor, its depth, and the water that it gained.
    tanks: dict[str, dict[str, float]] = field(default_factory=dict)
    reservoirs_m3: dict[str, float] = field(default_factory=dict)
    starts_s: dict[str, list[int]] = field(default_factory=dict)

    @property
    def bill(self) -> float:
        return self.energy_charge + self.demand_charge

    @property
    def gained_m3(self) -> float:
        return sum(tank["gained_m3"] for tank in self.tanks.values())

    def emptied(self) -> set[str]:
        return {name for name, tank in self.tanks.items() if tank["lowest_m"] < 0.01}

    def harmed(self, file: "Totals") -> list[str]:
        """The consumers under 14 m, and more than 2 m under their lowest with the file's controls."""
        return [name for name, lowest in self.lowest_m.items() if lowest < min(14, file.lowest_m[name] - 2)]

    def most_starts_in_a_day(self) -> int:
        days = [[time_s // 86400 for time_s in starts] for starts in self.starts_s.values()]
        return max((each.count(day) for each in days for day in each), default=0)


def read_script(path: Path, with_speeds: bool = True) -> Script:
    """From a rounds.csv or a schedule.csv."""
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    pumps = [name for name in rows[0] if name.startswith("speed.") and with_speeds]
    return [
        (int(row["time_s"]), float(row.get("demand_factor", 1)), {name[6:]: float(row[name]) for name in pumps})
        for row in rows
    ]


class Project:
    """One open network."""

    def __init__(self, path: Path) -> None:
        self.handle = handle = en.createproject()
        en.open(handle, str(path), "/dev/null", "")
        en.setoption(handle, en.UNBALANCED, 10)
        units = en.getflowunits(handle)
        self.m3_s, self.metres = FLOW_UNITS[units], FOOT if units < 5 else 1.0
        self.nodes = range(1, en.getcount(handle, en.NODECOUNT) + 1)
        self.kinds = np.array([en.getnodetype(handle, node) for node in self.nodes])
        links = range(1, en.getcount(handle, en.LINKCOUNT) + 1)
        self.pumps = {en.getlinkid(handle, link): link for link in links if en.getlinktype(handle, link) == en.PUMP}
        self.buffer = en.doubleArray(len(self.nodes))

    def values(self, code: int) -> Values:
        en.getnodevalues(self.handle, code, self.buffer)
        return np.array((ctypes.c_double * len(self.nodes)).from_address(int(self.buffer.cast())))

    def names(self, chosen: NDArray[np.bool_]) -> list[str]:
        return [en.getnodeid(self.handle, int(index) + 1) for index in np.flatnonzero(chosen)]

    def consumers(self) -> NDArray[np.bool_]:
        def draws(node: int) -> bool:
            demands = range(1, en.getnumdemands(self.handle, node) + 1)
            return any(en.getbasedemand(self.handle, node, demand) > 0 for demand in demands)

        return np.array(
            [kind == en.JUNCTION and draws(node) for node, kind in zip(self.nodes, self.kinds, strict=True)]
        )

    def release(self, pumps: set[int]) -> None:
        """Takes these pumps from the file's controls, rules and patterns."""
        handle = self.handle
        for control in range(en.getcount(handle, en.CONTROLCOUNT), 0, -1):
            if en.getcontrol(handle, control)[1] in pumps:
                en.deletecontrol(handle, control)
        for rule in range(1, en.getcount(handle, en.RULECOUNT) + 1):
            _, thens, elses, _ = en.getrule(handle, rule)
            for count, get, put in [
                (thens, en.getthenaction, en.setthenaction),
                (elses, en.getelseaction, en.setelseaction),
            ]:
                for action in range(1, count + 1):
                    if (link := get(handle, rule, action)[0]) in pumps:
                        put(handle, rule, action, link, 0, -1e10)
        for pump in pumps:
            en.setlinkvalue(handle, pump, en.LINKPATTERN, 0)

    def tariff(self, pump: int) -> Callable[[int], float]:
        handle = self.handle
        price = en.getlinkvalue(handle, pump, en.PUMP_ECOST) or en.getoption(handle, en.GLOBALPRICE)
        pattern = int(en.getlinkvalue(handle, pump, en.PUMP_EPAT) or en.getoption(handle, en.GLOBALPATTERN))
        periods = range(1, en.getpatternlen(handle, pattern) + 1) if pattern else []
        factors = [en.getpatternvalue(handle, pattern, period) for period in periods] or [1.0]
        start_s, step_s = (en.gettimeparam(handle, code) for code in (en.PATTERNSTART, en.PATTERNSTEP))
        return lambda time_s: float(price * factors[(time_s + start_s) // step_s % len(factors)])


def rule_step_s(network: Path) -> int:
    """How often a file checks its rules, or 0 if it has none. A shorter step would check them more often."""
    handle = Project(network).handle
    step_s = en.gettimeparam(handle, en.RULESTEP) if en.getcount(handle, en.RULECOUNT) else 0
    en.deleteproject(handle)
    return int(step_s)


def replay(
    network: Path,
    duration_s: int,
    step_s: int | None,
    script: Script | None = None,
    prices: Callable[[int], float] | None = None,
) -> Totals:
    """Runs a file for a time. With no step it keeps its own, and with no script all its controls.

    `prices` go by the seconds since its first midnight, and take the place of its own.
    """
    project = Project(network)
    handle, changes = project.handle, {time_s: (factor, speeds) for time_s, factor, speeds in script or []}
    project.release({project.pumps[name] for name in script[0][2]} if script else set())
    en.settimeparam(handle, en.DURATION, duration_s)
    if step_s:
        en.settimeparam(handle, en.REPORTSTEP, step_s)
    tariffs = {name: project.tariff(pump) for name, pump in project.pumps.items()}
    if prices:
        start_s = en.gettimeparam(handle, en.STARTTIME)
        tariffs = dict.fromkeys(tariffs, lambda time_s: prices(start_s + time_s))
    consumers, tanks, reservoirs = project.consumers(), project.kinds == en.TANK, project.kinds == en.RESERVOIR
    elevation, floors = project.values(en.ELEVATION), project.values(en.MINLEVEL)
    multiplier, trials = en.getoption(handle, en.DEMANDMULT), en.getoption(handle, en.TRIALS)
    totals = Totals(starts_s={name: [] for name in project.pumps})
    lowest, flowed = np.full(len(project.nodes), np.inf), np.zeros(len(project.nodes))
    written: dict[str, float] = {}
    running: dict[str, bool] = {}
    first: Any = None

    en.openH(handle)
    en.initH(handle, 0)
    time_s = 0
    while True:
        if time_s in changes:
            factor, speeds = changes[time_s]
            en.setoption(handle, en.DEMANDMULT, multiplier * factor)
            for name, speed in speeds.items():
                if written.get(name) != speed:
                    en.setlinkvalue(handle, project.pumps[name], en.SETTING if speed else en.STATUS, speed)
            written = speeds
        with warnings.catch_warnings(action="ignore"):
            en.runH(handle)
        pressures, volumes = (project.values(en.HEAD) - elevation) * project.metres, project.values(en.TANKVOLUME)
        first = first or (pressures, volumes)
        counts = tanks | (time_s < duration_s and en.getstatistic(handle, en.ITERATIONS) <= trials)
        lowest = np.where(counts, np.minimum(lowest, np.maximum(pressures, -1000)), lowest)
        if time_s >= duration_s:
            break
        inflows, drawn = project.values(en.DEMAND), project.values(en.DEMANDFLOW)[project.kinds == en.JUNCTION]
        duties = {
            name: [en.getlinkvalue(handle, pump, code) for code in (en.ENERGY, en.FLOW, en.PUMP_STATE)]
            for name, pump in project.pumps.items()
        }
        length_s = en.nextH(handle)
        flowed += inflows * project.m3_s * length_s
        totals.delivered_m3 += drawn[drawn > 0].sum() * project.m3_s * length_s
        totals.peak_kw = max(totals.peak_kw, sum(duty[0] for duty in duties.values()))
        for name, (kw, flow, state) in duties.items():
            totals.kwh += kw * length_s / 3600
            totals.energy_charge += kw * length_s / 3600 * tariffs[name](time_s)
            totals.pumped_m3 += max(flow, 0) * project.m3_s * length_s
            if state != en.PUMP_CLOSED and not running.get(name, True):
                totals.starts_s[name].append(time_s)
            running[name] = state != en.PUMP_CLOSED
        time_s += length_s

    totals.demand_charge = totals.peak_kw * en.getoption(handle, en.DEMANDCHARGE)
    totals.lowest_m = dict(zip(project.names(consumers), lowest[consumers].tolist(), strict=True))
    totals.reservoirs_m3 = dict(zip(project.names(reservoirs), flowed[reservoirs].tolist(), strict=True))
    for name, tank in zip(project.names(tanks), np.flatnonzero(tanks), strict=True):
        levels = {"first_m": first[0][tank], "lowest_m": lowest[tank], "last_m": pressures[tank]}
        totals.tanks[name] = {key: float(level - floors[tank] * project.metres) for key, level in levels.items()}
        totals.tanks[name]["gained_m3"] = float((volumes[tank] - first[1][tank]) * project.metres**3)
        totals.tanks[name]["depth_m"] = float((project.values(en.MAXLEVEL)[tank] - floors[tank]) * project.metres)
    en.closeH(handle)
    en.deleteproject(handle)
    return totals
