"""Time Isobar's RCE solver beside OpenSpiel and SciPy on the same games.

    bench/run solve

Each side is timed on its solver call alone. For Isobar and OpenSpiel that call starts from the
costs; SciPy is handed its sparse matrix ready made. A game's time is the best of a few repeats.
The exit status is 1 if two optima differ or a target is missed.
"""

import argparse
import importlib
import itertools
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

ROOT = Path(__file__).resolve().parent.parent
AGREEMENT = 1e-5

# Axes: disturbance, each player's action in turn, then the player who pays.
Costs = NDArray[np.float64]


@dataclass(frozen=True)
class Run:
    """One timed solve. The optimum is the least total cost or, with no RCE, the least gap."""

    seconds: float
    optimum: float


@dataclass(frozen=True)
class Contest:
    """A family of games, a peer, and how many times as fast as the peer Isobar must be."""

    games: str
    make: Callable[[np.random.Generator], Costs]
    peer_name: str
    peer: Callable[[Costs], Run]
    target: float | None


def build() -> Path:
    """Build the timing program in release mode and return its path."""
    command = ["cargo", "build", "--release", "--workspace", "--example", "time_solve"]
    command += ["--message-format", "json-render-diagnostics"]
    output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE)
    built = (json.loads(line).get("executable") for line in output.stdout.splitlines())
    return next(Path(path) for path in built if path)


def as_toml(costs: Costs) -> str:
    players = (f"[[player]]\nactions = {[str(action) for action in range(count)]}\n" for count in costs.shape[1:-1])
    disturbances = (f"[[disturbance]]\ncosts = {table.tolist()}\n" for table in costs)
    return "".join([*players, *disturbances])


def isobar(program: Path, costs: Costs) -> Run:
    game = as_toml(costs).encode()
    output = subprocess.run([program], input=game, check=True, stdout=subprocess.PIPE)
    report = json.loads(output.stdout)
    return Run(report["seconds"], report["total_cost" if report["exists"] else "gap"])


def total_costs(costs: Costs) -> Costs:
    return np.asarray(costs.sum(axis=-1).mean(axis=0)).ravel()


def open_spiel(costs: Costs) -> Run:
    jpsro = importlib.import_module("open_spiel.python.algorithms.jpsro")
    payoffs = np.ascontiguousarray(-np.moveaxis(costs[0], -1, 0))
    repeats = [np.ones(count) for count in payoffs.shape[1:]]
    start = time.perf_counter()
    distribution, _ = jpsro._mwce(payoffs, repeats)
    seconds = time.perf_counter() - start
    return Run(seconds, float(total_costs(costs) @ distribution.ravel()))


def inequalities(costs: Costs) -> sparse.csr_array:
    """One row per disturbance, player and ordered pair of that player's actions."""
    shape = costs.shape[1:-1]
    joints = np.arange(np.prod(shape)).reshape(shape)
    columns, values = [], []
    for table, (player, count) in itertools.product(costs, enumerate(shape)):
        own = np.moveaxis(table[..., player], player, 0).reshape(count, -1)
        told = np.moveaxis(joints, player, 0).reshape(count, -1)
        for action, other in itertools.permutations(range(count), 2):
            columns.append(told[action])
            values.append(own[action] - own[other])
    starts = np.cumsum([0, *map(len, columns)])
    parts = (np.concatenate(values), np.concatenate(columns), starts)
    return sparse.csr_array(parts, shape=(len(columns), joints.size))


def linprog(objective: Costs, rows: sparse.csr_array, in_sum: Costs) -> Run:
    zeros = np.zeros(rows.shape[0])
    start = time.perf_counter()
    # SciPy takes a sparse matrix here, although its type stubs do not say so.
    result = optimize.linprog(objective, cast(Any, rows), zeros, [in_sum], [1.0], method="highs")
    seconds = time.perf_counter() - start
    if result.fun is None:
        sys.exit(f"SciPy found no optimum: {result.message}")
    return Run(seconds, result.fun)


def scipy_least_cost(costs: Costs) -> Run:
    totals = total_costs(costs)
    return linprog(totals, inequalities(costs), np.ones(totals.size))


def scipy_least_gap(costs: Costs) -> Run:
    """Only the least gap: Isobar's time also covers the best cost at it, and the conflict."""
    rows = inequalities(costs)
    slack = sparse.csr_array(-np.ones((rows.shape[0], 1)))
    objective = np.append(np.zeros(rows.shape[1]), 1.0)
    return linprog(objective, sparse.csr_array(sparse.hstack([rows, slack])), 1 - objective)


def uniform(players: int, actions: int, disturbances: int) -> Callable[[np.random.Generator], Costs]:
    return lambda rng: rng.random((disturbances, *[actions] * players, players))


def pumps(rng: np.random.Generator) -> Costs:
    """Two pumps of 31 speeds under three demands, paying for pressure error and own power."""
    steps = np.linspace(0.7, 1.0, 31)
    speeds = np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1)
    head_m = (rng.uniform(35, 45, 2) * speeds**2).sum(axis=-1, keepdims=True)
    power_kw = rng.uniform(20, 30, 2) * speeds**3
    return np.stack([2 * (head_m - needed) ** 2 + power_kw for needed in (45, 57, 70)])


CONTESTS = [
    Contest("random 10x10x10, 1 disturbance", uniform(3, 10, 1), "OpenSpiel", open_spiel, 10),
    Contest("random 8x8x8x8, 4 disturbances", uniform(4, 8, 4), "SciPy", scipy_least_cost, 1),
    Contest("pumps 31x31, 3 demands, no RCE", pumps, "SciPy, gap only", scipy_least_gap, None),
]


def hold(contest: Contest, program: Path, seeds: int, repeats: int) -> bool:
    """Print the contest's row. Return whether the optima agree and every game met the target."""
    ours, theirs, difference = [], [], 0.0
    for seed in range(seeds):
        costs = contest.make(np.random.default_rng(seed))
        runs = [(isobar(program, costs), contest.peer(costs)) for _ in range(repeats)]
        ours.append(min(own.seconds for own, _ in runs))
        theirs.append(min(peer.seconds for _, peer in runs))
        difference = max(difference, *(abs(own.optimum - peer.optimum) for own, peer in runs))
    ratios = [peer / own for own, peer in zip(ours, theirs, strict=True)]
    met = contest.target is None or min(ratios) >= contest.target
    target = f"{contest.target}x {'met' if met else 'MISSED'}" if contest.target else "none"
    agree = difference <= AGREEMENT
    print(
        f"| {contest.games} | {statistics.median(ours) * 1e3:.1f} | {contest.peer_name}"
        f" | {statistics.median(theirs) * 1e3:.1f} | {statistics.median(ratios):.1f}x"
        f" | {min(ratios):.1f}x | {target} | {difference:.0e}{'' if agree else ' DISAGREE'} |",
        flush=True,
    )
    return met and agree


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10, help="games per row (default 10)")
    parser.add_argument("--repeats", type=int, default=3, help="solves per game (default 3)")
    arguments = parser.parse_args()
    if min(arguments.seeds, arguments.repeats) < 1:
        parser.error("--seeds and --repeats must be at least 1")
    program = build()
    print(
        "| Games | Isobar, median ms | Peer | Peer, median ms | Median speed-up"
        " | Least speed-up | Target | Largest difference in optimum |"
    )
    print("|---" * 8 + "|")
    results = [hold(each, program, arguments.seeds, arguments.repeats) for each in CONTESTS]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
