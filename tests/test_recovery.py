"""Faults on a provisioned site: real Mosquitto, mutual TLS and real processes."""

import contextlib
import itertools
import json
import os
import resource
import signal
import subprocess

import pytest
from clients import SITE, Cable, LossyLink, Peer, decode_cost, encode_action
from harness import resident_kb, rows, wait_for

OBEYED = ("agent", "agent")


class Site:
    """Rounds of half a second. West falls back to 0.90."""

    def __init__(self, lab, built_in):
        self.lab, self.runs = lab, []
        # Without the protection against no flow, the guard overrides nothing but a silent agent.
        text = built_in.replace("min_flow_lps", "#")
        self.scenario = lab.write("zone.toml", text.replace('id = "west"', 'id = "west"\nfallback = 0.9'))
        self.folder, self.port = lab.provision(self.scenario)
        self.broker, self.east = self.start_broker(), self.agent("east")

    def start_broker(self):
        return self.lab.mosquitto(self.folder / "mosquitto.conf", self.port)

    def agent(self, pump, *flags, **options):
        config = self.folder / pump / "agent.toml"
        return self.lab.start("agent", "--config", config, "--checkpoint-interval", 0, *flags, **options)

    def plant(self):
        self.runs.append(self.lab.folder / f"run{len(self.runs)}")
        flags = ["--config", self.folder / "plant/plant.toml", "--pace", 20, "--deadline", 0.45, "--json"]
        return self.lab.start("plant", "--sim", self.scenario, *flags, "--out", self.runs[-1])

    def reasons(self, run=-1):
        return [(row["reason.west"], row["reason.east"]) for row in rows(self.runs[run])]

    def until(self, reasons, run=-1):
        """Waits for a round with these reasons, and returns how many others came first."""
        start = len(self.reasons(run))
        wait_for(lambda: reasons in self.reasons(run)[start:], lambda: self.reasons(run))
        return self.reasons(run)[start:].index(reasons)

    def resumes(self):
        assert self.until(OBEYED) < 5, self.reasons()

    def check_limits(self):
        for run, pump in itertools.product(self.runs, ["west", "east"]):
            speeds = [float(row[f"speed.{pump}"]) for row in rows(run)]
            assert all(0.7 <= speed <= 1 for speed in speeds)
            assert all(abs(a - b) < 0.0301 for a, b in itertools.pairwise(speeds))


@pytest.fixture
def site(lab, built_in):
    site = Site(lab, built_in)
    yield site
    site.check_limits()


def test_the_agent_the_plant_and_the_broker_are_killed_in_turn(site):
    west, plant = site.agent("west"), site.plant()
    site.until(OBEYED)
    checkpoint = wait_for(lambda: next(site.folder.glob("west/checkpoint"), None))
    west.crash()
    site.until(("fallback_agent", "agent"))
    assert site.reasons().count(("held", "agent")) >= 3 and "agent west: it is offline" in plant.log
    wait_for(lambda: rows(site.runs[0])[-1]["speed.west"] == "0.9000")
    assert "a checkpoint of pump" in site.lab.run("plant", "check", checkpoint)
    west = site.agent("west")
    west.says(r"resumed from .* after [1-9]")
    site.resumes()

    plant.crash()
    plant = site.plant()
    site.resumes()
    assert west.log.count("follows run") == 2

    site.broker.crash()
    site.until(("fallback_broker", "fallback_broker"))
    site.start_broker()
    site.resumes()
    plant.says("cleared broker_lost")


def test_an_agent_is_frozen_and_then_its_link_is_cut(site):
    with Cable(site.port) as cable:
        west, _ = site.agent("west", "--broker", f"mqtts://127.0.0.1:{cable.port}"), site.plant()
        site.until(OBEYED)
        west.send_signal(signal.SIGSTOP)
        site.until(("fallback_agent", "agent"))
        west.send_signal(signal.SIGCONT)
        site.resumes()

        cable.cut = True
        site.until(("fallback_agent", "agent"))
        cable.cut = False
        site.resumes()


@contextlib.contextmanager
def small_disk(folder):
    """Gives a function that fills or frees the disk for a process: a real one if we may mount."""
    folder.mkdir()
    mounted = (
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "none", folder], capture_output=True).returncode == 0
    )

    def fill(process, full):
        if not mounted:
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (200 if full else -1, -1))
        elif full:
            # The agent frees a block each time that it replaces its file, so keep pushing.
            with contextlib.suppress(OSError), open(folder / "filler", "ab", buffering=0) as filler:
                while filler.write(bytes(4096)):
                    pass
        else:
            os.remove(folder / "filler")

    try:
        yield fill
    finally:
        if mounted:
            subprocess.run(["umount", "-l", folder], check=True)


def test_a_full_disk_costs_checkpoints_and_not_control(site):
    disk = site.lab.folder / "disk"
    with small_disk(disk) as fill:
        # Python ignores SIGXFSZ, and the agent must too for the limit to act like a full disk.
        west, _ = site.agent("west", "--checkpoint", disk / "state", restore_signals=False), site.plant()
        wait_for((disk / "state").exists)
        wait_for(lambda: fill(west, True) or "cannot write checkpoint" in west.log, lambda: west.log)
        assert [site.until(OBEYED) for _ in range(4)] == [0] * 4
        assert "a checkpoint of pump" in site.lab.run("plant", "check", disk / "state")
        fill(west, False)
        wait_for(lambda: "is being written again" in west.log, lambda: west.log)
        west.stop()


def test_a_damaged_checkpoint_is_set_aside_with_a_warning(site):
    (site.folder / "west/checkpoint").write_bytes(b"ISOBARCK\x01 damaged")
    site.agent("west").says("WARN checkpoint .* is set aside")
    assert (site.folder / "west/checkpoint.set-aside-1").read_bytes() == b"ISOBARCK\x01 damaged"


def test_a_second_plant_leaves_without_commanding(site):
    _, first = site.agent("west"), site.plant()
    site.until(OBEYED)
    second = site.plant()
    assert second.wait(60) == 1 and "another plant" in second.log and site.reasons() == []
    first.says("alarm second_plant")
    assert site.until(OBEYED, run=0) < 5


def test_a_second_agent_is_reported(site):
    _, plant = site.agent("west"), site.plant()
    site.until(OBEYED)
    same_host = site.agent("west")
    assert same_host.wait(30) == 1 and "another agent on this host" in same_host.log
    second = site.agent("west", "--checkpoint", "elsewhere")
    plant.says("alarm second_agent")
    second.says("is a second agent running")
    second.stop()
    assert site.until(OBEYED) < 5


def test_a_flood_of_garbage_delays_nobody_and_takes_no_memory(site):
    plant = site.plant()
    with Peer(site.port, site.folder / "west") as west:
        west.subscribe(f"{SITE}/cost/west")
        cost = decode_cost(wait_for(lambda: west.heard)[0].payload)
        west.publish(f"{SITE}/action/west", encode_action(cost, 1, cost.applied))
    site.until(("fallback_agent", "agent"))
    before_kb, start = resident_kb(plant.pid), len(site.reasons())
    credentials = [
        f"--{flag}={site.folder}/west/{name}.pem" for flag, name in [("cafile", "ca"), ("cert", "cert"), ("key", "key")]
    ]
    garbage = site.lab.write("garbage", "".join("x" * (1 + n % 400) + "\n" for n in range(300_000)))
    with garbage.open() as lines:
        words = [word for flag in credentials for word in flag.split("=")]
        site.lab.start(
            "mosquitto_pub", "-h", "127.0.0.1", "-p", site.port, *words, "-t", f"{SITE}/action/west", "-l", stdin=lines
        ).finish()
    plant.says("alarm agent_flooding")
    site.until(("fallback_agent", "agent"))
    assert resident_kb(plant.pid) < before_kb + 4096
    assert {east for _, east in site.reasons()[start:]} == {"agent"}
    assert json.loads(plant.stop())["actions"]["malformed"] > 100_000


def test_pressure_is_held_for_a_day_with_a_tenth_of_the_messages_lost(lab):
    folder, port = lab.provision()
    lab.mosquitto(folder / "mosquitto.conf", port)
    with LossyLink(port, folder / "west", 0.1) as west, LossyLink(port, folder / "east", 0.1) as east:
        for pump, link in [("west", west), ("east", east)]:
            lab.start("agent", "--id", pump, "--broker", f"127.0.0.1:{link.port}").says("listening")
        flags = ["--config", folder / "plant/plant.toml", "--deadline", 0.04, "--json"]
        summary = lab.start("plant", "--sim", *flags).json()
    print(f"{summary['within_2m_pct']:.1f}% within 2 m")
    assert summary["within_2m_pct"] >= 97 and 0.09 < west.dropped / (west.dropped + west.carried) < 0.11
