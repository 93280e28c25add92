"""The bridge's process against drives with a state, on real serial ports and sockets."""

import json
import os
import time

import pytest
from bridging import OBEYED, Bridge
from drives import Drive, Line
from harness import ROOT, rows, wait_for


@pytest.mark.parametrize("profile, gateway", [("abb-drives", False), ("danfoss-fc", True), ("cia-402", False)])
def test_a_profile_starts_resets_and_hands_over_a_drive(lab, profile, gateway):
    west = Drive(profile, speed=0, only_function_16=True)
    west.reference, west.inhibited, west.refuses_reference = 1.0, True, True
    with Line([west, Drive(profile)], gateway=gateway, swapped=gateway) as line:
        site = line.site_file(lab, device="write_function = 16\ntimeout_s = 2", pump="reset = { after_s = 30 }")
        bridge = Bridge(lab, site, pace=100)
        bridge.plant.says("pump west command: Modbus exception 2")
        wait_for(lambda: len(line.pressures) > 10)
        assert west.starts == []
        west.refuses_reference = False
        assert 0.69 < wait_for(lambda: west.starts)[0] < 0.74
        bridge.until(OBEYED)

        west.trip()
        bridge.until(("fault", "agent"))
        wait_for(lambda: len(west.starts) == 2, lambda: bridge.plant.log)
        assert west.resets == 1 and "resetting its fault" in bridge.plant.log

        west.hand = 0.93
        bridge.until(("hand", "agent"), speed="0.9300")
        wait_for(lambda: abs(west.reference - 0.93) < 0.001)
        bridge.plant.says("alarm not_following: pump west hand")
        west.hand = None
        assert float(bridge.until(OBEYED)["speed.west"]) > 0.8
        wait_for(lambda: abs(line.pressures[-1] - 25) < 1)
        assert line.too_soon == 0 and len(west.starts) == 2


def test_a_longer_pause_suits_a_drive_that_needs_one(lab):
    with Line([Drive("abb-drives"), Drive("abb-drives")], silence_s=0.03) as line:
        lab.run("plant", "check", line.site_file(lab, device="pause_s = 0.03\ntimeout_s = 5"), "--probe")
        # A drive has six points to read: one request for its reference, and one for the rest.
        assert line.too_soon == 0 and line.requests == [(200, 4), (1, 3), (1, 3), (2, 3), (2, 3)]


def test_ten_drives_on_a_slow_line_keep_their_heartbeat_through_lost_replies(lab):
    with Line([Drive("abb-drives") for _ in range(10)], real_time=True) as line:
        site = line.site_file(lab, top="", rehearsal=False)
        assert "heartbeats take 6" in lab.run("plant", "check", site)
        bridge = Bridge(lab, site, pace=None)
        wait_for(lambda: all(drive.words for drive in line.drives), lambda: bridge.plant.log)
        line.lost_replies = 1
        # Heartbeats go on within the same round.
        wait_for(lambda: all(len(drive.words) > 4 for drive in line.drives))
        assert len(line.pressures) == 1 and line.lost_replies == 0
        record = wait_for(lambda: rows(bridge.folder)[1:])
        assert line.too_soon == 0 and not any(drive.tripped for drive in line.drives)
        assert {value for key, value in record[0].items() if key.startswith("reason.")} == {"agent"}

        line.drives += [Drive("abb-drives")] * 20
        check = lab.start("plant", "check", line.site_file(lab, top=""))
        assert check.wait(30) == 1 and 'device "line": heartbeats take 1' in check.log and "does not fit" in check.log


def test_the_count_of_starts_outlives_a_crash_and_a_damaged_file_is_set_aside(lab):
    west, state = Drive("abb-drives", speed=0), lab.folder / "site.state/pumps.json"
    with Line([west, Drive("abb-drives")]) as line:
        site = line.site_file(lab, "timeout_s = 2", "off = { min_run_s = 9000, min_rest_s = 0, starts_per_hour = 1 }")
        # No pressure is enough, so the guard starts whatever it may.
        site.write_text(site.read_text().replace("setpoint_m = 25", "setpoint_m = 200\nhard_min_m = 190"))
        bridge = Bridge(lab, site, pace=100)
        wait_for(
            lambda: state.exists() and json.loads(state.read_text())["pumps"]["west"]["start_ages_s"] and west.starts
        )
        bridge.plant.crash()
        assert "the starts of 2 pumps" in lab.run("plant", "check", state)
        west.run, west.speed = False, 0
        for drive in line.drives:
            drive.written = None
        bridge = Bridge(lab, site, "--rounds", 20, pace=100)
        bridge.plant.finish()
        assert len(west.starts) == 1
        state.write_text('{"version": 1, "saved_ms": 0, "pumps": 7}')
        Bridge(lab, site, pace=100).plant.says("pumps.json.* is set aside")


def test_every_shipped_profile_passes_the_check(lab):
    for profile in sorted(ROOT.glob("profiles/*.toml")):
        assert "a drive profile with" in lab.run("plant", "check", profile)


def test_a_record_is_bounded_only_when_the_user_says_so(lab):
    out = lab.folder / "out"

    def run(rounds, *flags):
        lab.run("plant", "--sim", "--local", "--rounds", rounds, "--out", out, *flags)

    run(10)
    mine = [lab.write("out/notes.txt", "mine"), lab.write("out/rounds-of-golf.csv", "mine")]
    for path in out.iterdir():
        os.utime(path, (0, time.time() - 9 * 86400))
    run(10)
    run(10, "--keep-days", 10)
    assert len(list(out.rglob("rounds.csv"))) == 3
    run(10, "--keep-days", 8)
    assert not (out / "rounds.csv").exists() and len(list(out.rglob("rounds.csv"))) == 3

    run(2500, "--keep-mb", 0.1)
    parts = [*sorted(out.glob("rounds-0*.csv")), out / "rounds.csv"]
    kept = [int(row["round"]) for part in parts for row in rows(out, part.name)]
    assert kept == list(range(kept[0], 2500)) and kept[0] > 0 and not list(out.glob("run-*"))
    assert 60_000 < sum(path.stat().st_size for path in out.glob("*.csv")) <= 100_000
    assert all(path.exists() for path in mine)
    refused = lab.start("plant", "--sim", "--local", "--keep-mb", 0)
    assert refused.wait(30) == 1 and "keep_mb" in refused.log
