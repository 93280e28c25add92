"""A flag or key that has no effect is named, and the run goes on."""

import pytest
from harness import ROOT


@pytest.mark.parametrize("flag, out, is_idle", [("--keep-days", [], True), ("--keep-days", ["--out", "run"], False)])
def test_a_limit_on_a_record_needs_a_record(lab, flag, out, is_idle):
    plant = lab.start("plant", "--sim", "--local", "--rounds", 3, flag, 2, *out)
    plant.finish()
    assert (f"{flag} has no effect" in plant.log) == is_idle


def test_a_bridge_waits_for_no_agent_and_says_so(lab):
    site = (ROOT / "examples/rehearsal/site.toml").read_text()
    plant = lab.start(
        "plant",
        "--bridge",
        lab.write("site.toml", site.replace('"../', f'"{ROOT}/examples/')),
        "--wait",
        5,
        "--shadow",
        "--local",
    )
    assert plant.says("--wait has no effect with --bridge")


@pytest.mark.parametrize("example", sorted(path.name for path in ROOT.glob("examples/*.toml")))
def test_no_example_has_an_idle_key(lab, example):
    check = lab.start("plant", "check", ROOT / "examples" / example)
    assert "no effect" not in check.finish() + check.log


@pytest.mark.parametrize("network", ["two-stations", "hilltop"])
def test_init_proposes_no_idle_key(lab, network):
    proposed = lab.write("s.toml", lab.run("plant", "init", ROOT / f"examples/{network}.inp"))
    check = lab.start("plant", "check", proposed)
    assert "no effect" not in check.finish() + check.log


def test_a_point_on_no_known_protocol_is_refused_with_those_that_there_are(lab):
    site = (ROOT / "examples/rehearsal/site.toml").read_text().replace('"../', f'"{ROOT}/examples/')
    start, rest = site.split("[node.sensor]")
    site = start + '[node.sensor]\nopc = "ns=2"\nunit = "m"\n\n' + rest[rest.index("[[") :]
    check = lab.start("plant", "check", lab.write("site.toml", site))
    assert check.wait(30) == 1 and "unknown key opc; a point needs one of device, topic" in check.log
