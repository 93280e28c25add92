"""The shape that docs/architecture.md promises, and the script that checks the paper."""

import graphlib
import re
import subprocess

import pytest
from harness import ROOT

LAYERS = [
    "guard alarm decision regret feedback",
    "account equipment",
    "model",
    "cost plan",
    "mode",
    "simulator shadow",
    "zone",
    "released",
]
SOURCES = sorted(path for pattern in ["*/src", "plant/*/src"] for path in ROOT.glob(pattern))


def paths_in(code):
    """Each path that begins with `crate` or `super`, with its braces written out."""
    for found in re.finditer(r"\b((?:crate|super)(?:::\w+)*)(?:::\{([^;]*)\};)?", code):
        for rest in re.sub(r"::\{[^{}]*\}", "", found[2] or "").split(","):
            yield [*found[1].split("::"), *rest.strip().split("::")]


def imports(folder):
    """For each module in a folder, the others there that it names. Tests do not count."""
    source = next(source for source in SOURCES if folder.is_relative_to(source))
    here, found = folder.relative_to(source).parts, {}
    for path in folder.rglob("*.rs"):
        own = [part for part in path.relative_to(source).with_suffix("").parts if part not in ("mod", "lib", "main")]
        if len(own) == len(here) or path.stem == "tests":
            continue
        used = found.setdefault(own[len(here)], set())
        for named in paths_in(re.sub(r"//.*", "", path.read_text().split("#[cfg(test)]\nmod tests {")[0])):
            ups = named.count("super")
            whole = own[:-ups] + named[ups:] if ups else named[1:]
            if tuple(whole[: len(here)]) == here:
                used.update(whole[len(here) :][:1])
    return {module: (used & found.keys()) - {module} for module, used in found.items()}


def test_no_modules_in_any_folder_import_each_other_in_a_circle():
    circles = []
    for folder in {path.parent for source in SOURCES for path in source.rglob("*.rs")}:
        try:
            graphlib.TopologicalSorter(imports(folder)).prepare()
        except graphlib.CycleError as circle:
            circles.append((str(folder.relative_to(ROOT)), circle.args[1]))
    assert circles == []
    assert imports(ROOT / "plant/control/src/mode")["staging"] == {"changeover", "sharing"}


def test_what_runs_a_site_needs_nothing_that_is_done_at_a_desk():
    used = imports(ROOT / "plant/src")
    assert "site" in used["desk"] and "desk" not in used["site"]


def test_a_module_of_control_uses_none_from_a_later_layer():
    layer = {module: number for number, modules in enumerate(LAYERS) for module in modules.split()}
    for module, used in imports(ROOT / "plant/control/src").items():
        assert all(layer[other] <= layer[module] for other in used), module


def test_only_a_released_method_of_control_reads_the_clock():
    sources = (ROOT / "plant/control/src").rglob("*.rs")
    readers = [path.name for path in sources if re.search(r"::now\(|\.elapsed\(|unix_us", path.read_text())]
    assert readers == ["released.rs"]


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
