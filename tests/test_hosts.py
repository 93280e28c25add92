"""Control goes on through faults of the plant's own host."""

import json
import os
import re
import shutil
import socket
import time

import hosts
import pytest
from bridging import OBEYED, Bridge, site_file
from harness import ROOT, rows, wait_for
from hosts import Clock, Host, StampedSensor, get
from plc import SENSORS, Plc
from tank_plc import TankPlc, real_network, site_text


@pytest.fixture
def host(lab):
    return Host(lab)


def has_every_round(host):
    numbers = [int(row["round"]) for row in rows(host.disk / "state/runs")]
    return len(numbers) >= len(host.heard("plant")) and numbers == list(range(len(numbers)))


def test_a_bridge_starts_on_a_full_disk_and_writes_everything_once_there_is_room(host):
    def writes_again():
        host.until("alarms", lambda alarms: alarms["record"] == 0)
        wait_for(lambda: has_every_round(host))
        assert json.loads((host.disk / "state/setpoints.json").read_text())["setpoints_m"] == {"Hill": 27}
        wait_for((host.disk / "west").exists)
        host.plant.stop()
        assert (host.disk / "state/pumps.json").exists() and (host.disk / "state/runs/report.html").exists()

    with hosts.full_disk(host, writes_again):
        host.publish("isobar/two-stations/setpoint/Hill", "27")
        host.until("node/Hill", lambda node: node["setpoint_m"] > 25)
        host.until("alarms", lambda alarms: alarms["record"] == 1 and "No space left" in alarms["text"])


def test_no_round_and_no_agent_waits_for_a_frozen_disk(host):
    def catches_up():
        host.until("alarms", lambda alarms: alarms["record"] == 0)
        wait_for(lambda: has_every_round(host))
        wait_for(lambda: "the operator set 27" in (host.disk / "log").read_text())
        wait_for((host.disk / "state/setpoints.json").exists)

    with hosts.stalled_disk(host, catches_up):
        host.until("alarms", lambda alarms: "the disk does not answer" in alarms["text"])
        host.until("node/Hill", lambda node: node["setpoint_m"] > 25)
        host.wait_for_agents()


def test_a_bridge_and_its_agents_start_on_a_disk_that_is_already_frozen(host):
    with hosts.own_disk(host):
        with hosts.frozen(host):
            host.start()
            host.until("alarms", lambda alarms: alarms["record"] == 1)
        wait_for(lambda: has_every_round(host))


def test_a_log_that_nobody_reads_loses_lines_and_no_round(host):
    os.mkfifo(host.lab.folder / "pipe")
    with open(os.open(host.lab.folder / "pipe", os.O_RDWR | os.O_NONBLOCK), "rb", buffering=0) as pipe:
        host.start("sh", "-c", 'exec "$@" 2>pipe', "sh")
        # Each is logged as refused, with its name.
        for number in range(20):
            host.publish(f"isobar/two-stations/setpoint/{number}{'x' * 40_000}", "1")
        host.wait_for_agents()
        log = bytearray()
        wait_for(lambda: log.extend(pipe.read(2**20) or b"") or re.search(rb"\d+ lines of this log were dropped", log))


def test_the_broker_and_the_plc_are_reached_past_a_dead_name_server_and_then_with_none(host):
    with hosts.dead_name_server(host):
        host.wait_for_agents()
        assert max(status["connection"] for status in host.heard("status")) > 1


def test_a_stamped_sensor_is_believed_through_steps_of_either_clock(host):
    clock, sensor = Clock(host.lab), StampedSensor(host)
    host.start(*clock.words)
    start = len(host.heard("node/Hill"))
    for ours_s, its_s in [(-3600, 0), (3600, 0), (0, -3600), (0, 3600)]:
        clock.set(f"{ours_s:+}")
        sensor.offset_s = its_s
        host.until("node/Hill", lambda node: "pressure_m" in node and node["age_s"] < 1, times=3)
        if its_s == 0:
            assert all("pressure_m" in node for node in host.heard("node/Hill")[start:])
            status = host.lab.start("plant", "status", "--broker", host.broker, "--json")
            assert status.wait(30) != 1 and json.loads(status.out)["state"] == "online"
    steps = [row["detail"] for row in rows(host.disk / "state/runs", "events.csv") if row["event"] == "clock"]
    assert [round(int(step.split()[-2]), -1) for step in steps] == [-3600, 7200, -3600]


def test_tariffs_and_plans_follow_a_clock_that_is_set_and_starts_are_not_forgotten(lab):
    """It is 05:30 on a Monday. Power is dear from 07:00, and dearest from 16:00."""
    shutil.copy(ROOT / "examples/hilltop.inp", lab.folder)
    start_s = int(1772429400 - time.time())
    clock = Clock(lab, f"{start_s:+}")
    with TankPlc(real_network(lab.folder)) as plc:
        text = site_text(plc.port).replace("rehearsal = true", "").replace("round_s = 300", "round_s = 1")
        site = lab.write("site.toml", text.replace("[plan]", "[plan]\neffort = 0.1"))

        def start():
            plant = lab.start(*clock.words, "plant", "--bridge", site, "--local", "--http", 0)
            return plant, plant.says(r"live page: (\S+)")[1] + "api/state"

        def plant_fields(holds):
            def latest():
                return (json.loads(get(url)) or {"now": {"plant": {}}})["now"]["plant"]

            return wait_for(lambda: "plan_age_s" in (now := latest()) and holds(now) and now, latest, limit_s=120)

        def plans():
            return [
                row for row in rows(site.with_suffix(".state") / "runs", "events.csv") if "New plan" in row["detail"]
            ]

        # Well1 has just been started three times, which is all that an hour allows.
        past = {"running": False, "switch_age_s": 9, "start_ages_s": [30, 20, 10], "reset_ages_s": [], "run_s": 0}
        saved = {"version": 1, "saved_ms": 1772429400_000, "pumps": {"well1": past}}
        state = site.with_suffix(".state") / "pumps.json"
        state.parent.mkdir()
        state.write_text(json.dumps(saved))
        plant, url = start()
        for hours, price in [(0, 0.11), (11, 0.38), (2, 0.22), (1, 0.11)]:
            earlier = len(plans()) if hours else 0
            clock.set(f"{start_s + 3600 * hours:+}")
            plant_fields(lambda now, price=price: now["price"] == pytest.approx(price))
            wait_for(lambda earlier=earlier: len(plans()) > earlier, lambda: plant.log, limit_s=120)
            assert plant_fields(lambda now: True)["plan_age_s"] < 600
        assert "no fresh plan" not in plant.log
        plant.stop()
        clock.set(f"{start_s + 86_400:+}")
        plant, url = start()
        plant_fields(lambda now: True)
        plant.stop()
    assert len(json.loads(state.read_text())["pumps"]["well1"]["start_ages_s"]) >= 3


def test_a_bridge_whose_clock_makes_every_certificate_invalid_still_steers(lab):
    folder, port = lab.provision()
    lab.mosquitto(folder / "mosquitto.conf", port)
    for pump in ["west", "east"]:
        lab.start("agent", "--config", folder / pump / "agent.toml")
    clock = Clock(lab, "-20y")
    with Plc() as plc:
        flags = ["--broker", f"mqtts://127.0.0.1:{port}", "--config", folder / "plant/plant.toml"]
        bridge = Bridge(lab, site_file(lab, plc.port), *flags, before=clock.words)
        bridge.until(("fallback_broker", "fallback_broker"), speed="0.9000")
        bridge.plant.says("not valid yet, or this host's clock is behind")
        clock.set("+0")
        bridge.until(OBEYED)


def test_idle_connections_to_the_page_take_few_files_and_are_closed(host):
    with hosts.idle_connections(host):
        assert "isobar_rounds_total" in host.metrics()
        assert len(os.listdir(f"/proc/{host.plant.pid}/fd")) < 150
        host.wait_for_agents()
        wait_for(lambda: has_every_round(host))
        port = int(host.plant.says(r"live page: http://127.0.0.1:(\d+)")[1])
        with socket.create_connection(("127.0.0.1", port), timeout=60) as idle:
            assert idle.recv(1) == b""


def test_a_serial_port_may_come_late_and_be_unplugged(lab):
    ours, theirs = lab.folder / "ours", lab.folder / "theirs"
    bridge = Bridge(lab, site_file(lab, 0, ('tcp = "127.0.0.1:0"', f'rtu = "{ours}"\nparity = "none"')))
    for _ in range(2):
        wait_for(lambda: rows(bridge.folder) and rows(bridge.folder)[-1]["pressure_m.Hill"] == "")
        adapter = lab.start("socat", *(f"pty,raw,echo=0,link={end}" for end in [ours, theirs]))
        wait_for(theirs.exists)
        with Plc(serial_port=theirs):
            bridge.until(OBEYED)
            adapter.terminate()
            adapter.wait()


def test_the_link_is_served_while_the_field_is_read(lab):
    """The plant's second round waits on the PLC until the test is over."""
    port = lab.open_broker()
    with Plc() as plc:
        site = site_file(lab, plc.port, ("timeout_s = 0.5", "timeout_s = 30"))
        bridge = Bridge(lab, site, "--broker", f"127.0.0.1:{port}", pace=5)
        wait_for(lambda: rows(bridge.folder))
        plc.faults[SENSORS, 0], readings = 25.0, len(plc.pressures)
        wait_for(lambda: len(plc.pressures) > readings)
        second = lab.start("plant", "--sim", "--broker", f"127.0.0.1:{port}")
        assert second.wait(60) == 1 and "another plant" in second.log
        assert len(rows(bridge.folder)) <= readings
        plc.faults.clear()
