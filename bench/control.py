"""How well pressure is held. These figures are seeded, so they do not depend on the machine."""

import statistics
from typing import Any

from harness import ROOT, Lab
from speed import Rows

FIGURES = [("rms_error_m", 3), ("within_2m_pct", 1), ("kwh", 0), ("moves_per_pump_hour", 0)]


def study(lab: Lab, controller: str, *flags: object) -> Any:
    return lab.start("plant", "study", *flags, "--controller", controller, "--json").json()["results"][0]


def second_days(lab: Lab, controller: str, seeds: int, *flags: object) -> list[Any]:
    return [run["days"][1] for run in study(lab, controller, *flags, "--seeds", seeds, "--rounds", 17280)["runs"]]


def controllers(lab: Lab) -> Rows:
    """The second day of the built-in scenario: means over the seeds."""
    yield ["Controller", "Seeds", "RMS error, m", "Within 2 m, %", "kWh", "Moves a pump-hour"]
    cases: list[tuple[str, str, int, list[object]]] = [
        ("`tracking`", "tracking", 20, []),
        ("`tracking`, may stop a pump", "tracking", 20, [ROOT / "examples/night-stop.toml"]),
        ("`tracking`, cost-only", "tracking", 20, ["--feedback", "cost-only"]),
        *((f"`{name}`", name, 20, []) for name in ["pi", "minimax", "pcrm-printed", "pcrm", "fixed"]),
        ("`optimum`", "optimum", 2, []),
    ]
    for title, controller, seeds, flags in cases:
        days = second_days(lab, controller, seeds, *flags)
        yield [title, seeds, *(f"{statistics.mean(day[key] for day in days):.{places}f}" for key, places in FIGURES)]


def seeds(lab: Lab) -> Rows:
    """The second day on 200 seeds: the worst value, and how many seeds pass each bound."""
    yield ["Controller", "RMS error ≤ 0.70 m", "Within 2 m ≥ 98.5%", "kWh ≤ 760", "Moves ≤ 40"]
    for controller in ["tracking", "pi"]:
        days, row = second_days(lab, controller, 200), list[object]([f"`{controller}`"])
        for (key, places), sign, bound in zip(FIGURES, [1, -1, 1, 1], [0.70, 98.5, 760, 40], strict=True):
            values = [sign * day[key] for day in days]
            row.append(f"{sign * max(values):.{places}f}; {sum(value <= sign * bound for value in values)} pass")
        yield row


def games(lab: Lab) -> Rows:
    """Regret / gap after 100,000 rounds: the worst of 20 seeds."""
    names = ["robust", "pcrm", "pcrm-printed"]
    yield ["Game", "Feedback", *(f"`{name}`" for name in names)]
    cases = [(game, "full") for game in ["irrigation", "shapley", "false-calm", "no-rce"]]
    for game, feedback in [*cases, ("irrigation", "cost-only"), ("shapley", "cost-only")]:
        flags = [ROOT / f"examples/games/{game}.toml", "--seeds", 20, "--feedback", feedback]
        results = [study(lab, name, *flags)["runs"] for name in names]
        worst = [[max(run[key] for run in runs) for key in ["regret", "gap"]] for runs in results]
        yield [game, feedback, *(f"{regret:.4f} / {gap:.4f}" for regret, gap in worst)]
