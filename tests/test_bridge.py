"""The bridge, against pymodbus, mbpoll and SCADA topics on Mosquitto."""

import json
import re
import signal

import pytest
from bridging import BLIND, OBEYED, Bridge, site_file
from clients import SITE, Cable, Peer
from harness import free_port, rows, wait_for
from plc import SENSORS, Plc
from pymodbus.constants import ExcCodes


@pytest.mark.parametrize("twin, least_pct", [(True, 97), (False, 90)])
def test_a_day_of_closed_loop_with_a_wrong_twin_or_none(lab, twin, least_pct):
    network = (lab.folder / "two-stations.inp").read_text().replace("   120\n", "   96\n")
    network = re.sub(r"(?m)^(big|small) +(\d+) +(\d+)$", lambda m: f"{m[1]} {m[2]} {int(m[3]) * 1.05}", network)
    lab.write("wrong.inp", network.replace("[OPTIONS]", "[OPTIONS]\nDemand Multiplier 1.15"))
    with Plc() as plc:
        model = ('network = "two-stations.inp"', 'network = "wrong.inp"' if twin else "")
        site = site_file(lab, plc.port, model, ("timeout_s = 0.5", "timeout_s = 5"))
        summary = Bridge(lab, site, "--rounds", 8640, "--json", pace="max").plant.json()
    within_pct = 100 * sum(abs(pressure - 25) <= 2 for pressure in plc.pressures) / len(plc.pressures)
    print(f"twin {twin}: {within_pct:.1f}% within 2 m")
    assert len(plc.pressures) > 8600 and within_pct >= least_pct
    assert summary["feedback"] == ("full" if twin else "cost-only") and (not twin or summary["max_model_error_m"] > 3)


def test_a_probe_and_a_shadow_run_write_nothing_and_writing_needs_consent(lab):
    with Plc() as plc:
        site = site_file(lab, plc.port)
        probe = lab.run("plant", "check", site, "--probe")
        assert re.search(r"node Hill pressure +2\.\d+ bar = 2\d\.\d+ m", probe) and re.search(
            r"west speed +0.780", probe
        )
        shadow = Bridge(lab, site, "--shadow", "--rounds", 60)
        shadow.plant.finish()
        record = rows(shadow.folder)
        assert {row["speed.west"] for row in record} == {"0.7800"} != {row["command.west"] for row in record}
        for edit, cause in [("write = true", "does not allow writing"), ("rehearsal = true", "--pace would shorten")]:
            refused = Bridge(lab, site_file(lab, plc.port, (edit, ""))).plant
            assert refused.wait(30) == 1 and cause in refused.log
        assert plc.writes == []


def test_each_sensor_fault_brings_the_fallback_and_an_alarm_and_then_clears(lab):
    with Plc() as plc, Cable(plc.port) as cable:
        edits = [("range = [-1, 16]", "range = [0.5, 16]\nfrozen_s = 30"), ("timeout_s = 0.5", "timeout_s = 0.3")]
        bridge = Bridge(lab, site_file(lab, cable.port, *edits))
        bridge.until(OBEYED)
        for fault, cause in [
            (ExcCodes.DEVICE_FAILURE, "Modbus exception 4"),
            (0.5, "no reply in 0.3 s"),
            (lambda _: [0xFFFF, 0xFFFF], "unavailable"),
            (lambda _: [0x1000, 0x4020], "out of its range"),  # 2.5 bar with its words swapped
            (lambda reply, first={}: first.setdefault(0, reply), "frozen"),
        ]:
            plc.faults[SENSORS, 0] = fault
            row = bridge.until(BLIND, command="0.9000")
            assert row["cost.west"] == row["pressure_m.Hill"] == ""
            bridge.plant.says(f"alarm sensor: node Hill pressure: .*{cause}")
            del plc.faults[SENSORS, 0]
            # A late reply must not be taken for the answer to a later request.
            assert 15 < float(bridge.until(OBEYED)["pressure_m.Hill"]) < 45

        plc.faults[1, 0] = lambda reply: [0xFFFF, *reply[1:]]
        bridge.until(("fallback_sensor", "agent"))
        plc.faults.clear()
        bridge.until(OBEYED)
        start = len(rows(bridge.folder))
        cable.drop()
        record = wait_for(lambda: rows(bridge.folder)[start + 10 :] and rows(bridge.folder)[start:])
        assert all(row["pressure_m.Hill"] for row in record)
        bridge.check_ramp()


def test_a_pump_in_hand_is_followed_and_one_in_fault_is_told_off_and_each_is_taken_back(lab):
    with Plc() as plc:
        plc.holding[1][0] = 17_000
        bridge = Bridge(lab, site_file(lab, plc.port))
        bridge.until(OBEYED)
        assert abs(plc.writes[0][2] - 17_000) <= 600
        plc.status[1], plc.hand[1] = 2, 16_400
        bridge.until(("hand", "agent"), speed="0.8200")
        wait_for(lambda: plc.holding[1] == [16_400, 1])
        plc.status[1], plc.hand[1] = 0, None
        assert abs(float(bridge.until(OBEYED)["speed.west"]) - 0.82) < 0.1
        assert (1, 1, 0) not in plc.writes

        plc.status[1] = 4
        wait_for(lambda: plc.holding[1] == [14_000, 0])
        plc.status[1] = 0
        wait_for(lambda: plc.speeds[0] >= 14_000)
        bridge.check_ramp()


def test_one_dead_device_does_not_hold_up_the_others(lab):
    with Plc() as plc, Cable(plc.port) as dead:
        dead.cut = True
        second = f'[[device]]\nid = "far"\ntcp = "127.0.0.1:{dead.port}"\ntimeout_s = 2\n[[node]]'
        bridge = Bridge(
            lab, site_file(lab, plc.port, ("[[node]]", second), ('"plc", unit_id = 2,', '"far", unit_id = 2,'))
        )
        bridge.until(("agent", "unreachable"))
        # If each round waited out the dead device's timeout, it would see an attempt in each.
        wait_for(lambda: len(rows(bridge.folder)) > 60)
        assert len(dead.sockets) / 2 < 15
        dead.cut = False
        bridge.until(OBEYED)


def test_commands_are_rewritten_between_rounds(lab):
    with Plc() as plc:
        site = site_file(lab, plc.port, ("heartbeat_s = 1", "heartbeat_s = 0.05"), ("rehearsal = true", ""))
        lab.start("plant", "--bridge", site, "--local")
        wait_for(lambda: len(plc.writes) >= 40)
        assert len(plc.pressures) <= 3 and wait_for(lambda: rows(lab.folder / "site.state/runs"))


def test_rtu_over_a_pseudo_terminal(lab):
    ends = [lab.folder / name for name in ["ours", "theirs"]]
    lab.start("socat", *(f"pty,raw,echo=0,link={end}" for end in ends))
    wait_for(lambda: all(end.exists() for end in ends))
    with Plc(start_s=0, serial_port=ends[1]) as plc:
        plc.holding[1][0] = plc.holding[2][0] = 17_000
        site = site_file(lab, 0, ('tcp = "127.0.0.1:0"', f'rtu = "{ends[0]}"\nparity = "none"'))
        bridge = Bridge(lab, site)
        wait_for(lambda: len(plc.pressures) > 40, lambda: bridge.plant.log)
        assert plc.pressures[0] > 25 and plc.pressures[1] > 33 and abs(plc.pressures[-1] - 25) < 2
        plc.faults[SENSORS, 0] = 0.7
        bridge.until(BLIND)
        plc.faults.clear()
        assert 15 < float(bridge.until(OBEYED)["pressure_m.Hill"]) < 45


def test_scada_topics_mix_with_modbus_and_nothing_retained_is_obeyed(lab):
    port = lab.open_broker()
    broker = ["--broker", f"127.0.0.1:{port}"]
    with Plc() as plc, Peer(port) as scada:
        text = site_file(lab, plc.port).read_text()
        sensor = 'sensor = { topic = "scada/hill", json_path = "$.tags[0].kpa", unit = "kPa", max_age_s = 0.6 }\n'
        text = re.sub(r"\[node.sensor\].*?16\]\n", sensor, text, flags=re.S)
        text = re.sub(r"command = .*unit_id = 1.*", 'command = { topic = "scada/west/speed", unit = "%" }', text)
        site = lab.write("site.toml", text)
        reading = json.dumps({"tags": [{"kpa": 245.2}]})
        scada.publish("scada/hill", reading, retain=True)
        scada.publish(f"{SITE}/setpoint/Hill", "33", retain=True)
        scada.publish("scada/west/speed", "55", retain=True)
        scada.subscribe("scada/west/speed")
        for pump in ["west", "east"]:
            lab.start("agent", "--id", pump, *broker).says("listening")

        bridge = Bridge(lab, site, *broker)
        assert bridge.until(BLIND, command="0.9000")["setpoint_m.Hill"] == "25.000"
        wait_for(lambda: b"90" in scada.on("scada/west/speed"))
        retained, *sent = scada.on("scada/west/speed")
        assert retained == b"55" and sent == sorted(sent) and set(sent) <= {b"81", b"84", b"87", b"90"}
        bridge.plant.says("no live message has come on scada/hill")
        wait_for(lambda: scada.publish("scada/hill", reading) or rows(bridge.folder)[-1]["pressure_m.Hill"] == "25.003")
        bridge.plant.says("stale: the last message")
        with Peer(port) as late:
            late.subscribe("scada/west/speed")
            assert [
                message.payload for message in wait_for(lambda: late.heard[1:] and late.heard) if message.retain
            ] == [b"55"]

        for request, outcome in [
            ("99", "refused: 99 m is outside"),
            ("NaN", "refused: NaN m"),
            ("=1+1", "neither"),
            ("28", "set 28 m"),
        ]:
            scada.publish(f"{SITE}/setpoint/Hill", request)
            wait_for(lambda outcome=outcome: any(outcome in row["detail"] for row in rows(bridge.folder, "events.csv")))
        bridge.plant.crash()
        bridge = Bridge(lab, site, *broker)
        assert bridge.until(BLIND)["setpoint_m.Hill"] == "28.000"
        scada.publish(f"{SITE}/setpoint/Hill", "schedule")
        wait_for(lambda: rows(bridge.folder)[-1]["setpoint_m.Hill"] == "25.000")


def test_mbpoll_reads_our_devices_and_their_watchdog_acts_when_the_plant_hangs(lab, built_in):
    port = free_port()
    scenario = lab.write("zone.toml", built_in.replace('id = "west"', 'id = "west"\nfallback = 0.9'))
    devices = lab.start("plant", "--sim", scenario, "--serve-modbus", port, "--pace", 100)
    devices.says("serving")

    def mbpoll(unit, table, *more):
        answer = lab.run("mbpoll", "-1", "-p", port, "-a", unit, "-t", table, *more, "127.0.0.1")
        return float(re.search(r"\[1\]:\s+(\S+)", answer)[1])

    assert mbpoll(1, 3) == mbpoll(1, 4) == 15600 and 2.3 < mbpoll(SENSORS, "3:float", "-B") < 3.1
    bridge = Bridge(lab, site_file(lab, port), pace=100)
    assert abs(float(wait_for(lambda: rows(bridge.folder)[20:])[0]["pressure_m.Hill"]) - 25) < 2
    assert "watchdog" not in devices.log
    bridge.plant.send_signal(signal.SIGSTOP)
    devices.says("drive west: no write")
    wait_for(lambda: mbpoll(1, 3) == 18000)
