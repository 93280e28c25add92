"""The shape that docs/architecture.md promises, and the script that checks the paper."""

import graphlib
import re
import subprocess

import pytest
from harness import ROOT

LAYERS = ["guard alarm regret feedback", "scenario account equipment", "model", "cost plan", "simulator shadow", "zone"]


def imports(crate):
    """For each top module of a crate, the others that it names."""
    source, found = ROOT / crate / "src", {}
    for path in source.rglob("*.rs"):
        module = path.relative_to(source).parts[0].removesuffix(".rs")
        code = re.sub(r"//.*", "", path.read_text())
        found.setdefault(module, set()).update(set(re.findall(r"\bcrate::([a-z_]+)", code)) - {module})
    return found


@pytest.mark.parametrize(
    "crate", ["wire", "host", "agent", "plant", "plant/control", "plant/field", "plant/games", "plant/planner"]
)
def test_no_modules_import_each_other_in_a_circle(crate):
    assert list(graphlib.TopologicalSorter(imports(crate)).static_order())


def test_a_module_of_control_uses_none_from_a_later_layer():
    layer = {module: number for number, modules in enumerate(LAYERS) for module in modules.split()}
    for module, used in imports("plant/control").items():
        assert all(layer[other] <= layer[module] for other in used), module


@pytest.mark.parametrize(
    "package, barred",
    [
        ("isobar-control", {"rmqtt", "highs", "rumqttc", "tokio", "mio", "socket2"}),
        ("isobar-field", {"rmqtt", "highs"}),
        ("isobar-agent", {"epanet-sys", "highs", "isobar-control", "isobar-equilibrium"}),
    ],
)
def test_a_crate_links_nothing_that_it_should_not(package, barred):
    tree = ["cargo", "tree", "--locked", "--package", package, "--edges", "normal", "--prefix", "none"]
    lines = subprocess.run(tree, cwd=ROOT, check=True, capture_output=True, text=True).stdout.splitlines()
    linked = {line.split()[0] for line in lines}
    assert "isobar-wire" in linked and not linked & barred


def test_the_papers_claims_hold_and_a_wrong_figure_fails(lab, binaries):
    assert lab.run(ROOT / "examples/paper", binaries, "reports").count("HOLDS") == 14
    # A plant whose every answer is that of another game.
    (lab.folder / "wrong").mkdir()
    lab.write("wrong/plant", f"#!/bin/sh\nexec {binaries}/plant solve examples/games/shapley.toml --json").chmod(0o755)
    wrong = lab.start(ROOT / "examples/paper", "wrong", "reports")
    assert wrong.wait(120) == 1 and "FAILS: .exists and (.total_cost | near(5.4))" in wrong.out
