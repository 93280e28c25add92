"""Late sensors and the learned model across processes: pymodbus, SCADA topics and the simulator's own devices."""

import itertools
import json
import math
import re
import time

import pytest
from bridging import BLIND, OBEYED, Bridge, site_file
from clients import Peer
from harness import ROOT, free_port, rows, wait_for
from plc import Plc, Sensor

DAY = 8640
PATIENT = ("timeout_s = 0.5", "timeout_s = 5")
LEARNED = [('network = "two-stations.inp"', ""), ("[bridge]", '[model]\nsource = "learned"\n[bridge]')]
LOGGER = ("[bridge]", '[[sensor]]\nnode = "Hill"\nperiod_s = 900\nnoise_m = 0.2\n[bridge]')


def rms(pressures):
    return math.sqrt(sum((pressure - 25) ** 2 for pressure in pressures) / len(pressures))


def days(lab, plc, count, *edits):
    """Runs the bridge flat out. Returns the true pressures, and the kinds of alarm raised."""
    bridge = Bridge(lab, site_file(lab, plc.port, PATIENT, *edits), "--rounds", count * DAY, pace="max")
    bridge.plant.finish(900)
    return plc.pressures[: count * DAY], set(re.findall(r"alarm (\w+)", bridge.plant.log)) - {"off_setpoint"}


@pytest.mark.parametrize("sensor", [{"period_s": 900}, {"lag_s": 60, "delay_s": 60}], ids=str)
def test_a_twin_with_a_late_sensor_that_is_not_declared(lab, sensor):
    with Plc(sensor=Sensor(**sensor)) as plc:
        pressures, alarms = days(lab, plc, 1)
    print(f"undeclared {sensor}: {rms(pressures):.2f} m")
    assert rms(pressures) <= 0.7 and 10 < min(pressures) and max(pressures) < 45 and not alarms


def test_a_twin_with_a_declared_logger(lab):
    with Plc(sensor=Sensor(period_s=900)) as plc:
        pressures, alarms = days(lab, plc, 1, LOGGER)
    print(f"declared logger: {rms(pressures):.2f} m")
    assert rms(pressures) <= 0.7 and not alarms


def test_no_network_file_and_a_perfect_sensor(lab):
    with Plc(sensor=Sensor(noise_m=0)) as plc:
        pressures, alarms = days(lab, plc, 1, *LEARNED)
    moves = sum(a != b for pair in itertools.pairwise(plc.history) for a, b in zip(*pair, strict=True)) / 2 / 24
    print(f"learned, perfect sensor: {rms(pressures):.2f} m, {moves:.0f} moves")
    assert rms(pressures) <= 0.62 and moves <= 40 and not alarms


def test_no_network_file_a_logger_noisy_meters_and_slow_drives(lab):
    with Plc(sensor=Sensor(period_s=900), meter_noise=0.01, ramp_s=60) as plc:
        pressures, alarms = days(lab, plc, 2, *LEARNED, LOGGER)
    print(f"learned, logger: {rms(pressures[:DAY]):.2f} m, then {rms(pressures[DAY:]):.2f} m")
    assert rms(pressures[:DAY]) <= 1.2 and rms(pressures[DAY:]) <= 0.7 and not alarms


def test_a_shadow_run_learns_from_the_present_control_and_the_model_survives_a_restart(lab):
    with Plc(start_s=5 * 3600, sensor=Sensor(period_s=60)) as plc:
        site, step = site_file(lab, plc.port, PATIENT, *LEARNED), plc.step

        def present_control():
            """The site's own loop, with one speed for both pumps."""
            for holding in plc.holding.values():
                holding[0] = min(20000, holding[0] + round(40 * (25 - plc.pressures[-1])))
            step()

        plc.step = present_control
        shadow = Bridge(lab, site, "--shadow", "--rounds", 1000, pace="max")
        shadow.plant.finish()
        assert plc.writes == [] and "a learned model, from 2." in lab.run("plant", "check", "site.state/model.json")
        late = rows(shadow.folder)[-200:]
        misses = [float(row["estimate_m.Hill"]) - truth for row, truth in zip(late, plc.pressures[-200:], strict=True)]
        assert max(map(abs, misses)) < 0.7 and max(int(row["age_s.Hill"]) for row in late) == 50

        plc.step = step
        again = Bridge(lab, site, "--rounds", 100, pace="max").plant
        assert again.finish() and "goes on from 2." in again.log

        model = lab.folder / "site.state/model.json"
        kept = json.loads(model.read_text())
        for number, (damaged, cause) in enumerate(
            [(kept | {"version": 2}, "version 2"), (kept | {"gains": []}, "damaged"), ([1], "version 0")], start=1
        ):
            model.write_text(json.dumps(damaged))
            afresh = Bridge(lab, site, "--rounds", 3, pace="max").plant
            assert afresh.finish() and cause in afresh.log
            assert json.loads((lab.folder / f"site.state/model.json.set-aside-{number}").read_text()) == damaged


def test_a_site_file_with_no_network_stays_on_probing_with_a_hint(lab):
    with Plc() as plc:
        site = site_file(lab, plc.port, LEARNED[0])
        for flags, feedback in [([], "cost-only"), (["--model", "learned"], "full")]:
            plant = Bridge(lab, site, "--rounds", 5, "--json", *flags).plant
            assert plant.json()["feedback"] == feedback and ('source = "learned"' in plant.log) == (not flags)
        refused = Bridge(lab, site, "--model", "network").plant
        assert refused.wait(30) == 1 and "needs the key `network`" in refused.log


def test_a_scada_point_is_dated_by_its_timestamp_and_refused_by_its_quality(lab):
    port = lab.open_broker()
    broker = ["--broker", f"127.0.0.1:{port}"]
    with Plc() as plc, Peer(port) as scada:
        keys = 'json_path = "v", time_path = "t", quality_path = "q", unit = "m", max_age_s = 600'
        text = site_file(lab, plc.port, ("rehearsal = true", ""), ("round_s = 10", "round_s = 1")).read_text()
        site = lab.write(
            "site.toml", re.sub(r"\[node.sensor\].*?16\]", f'sensor = {{ topic = "hill", {keys} }}', text, flags=re.S)
        )

        def send(value, time_sent, quality="Good", retain=False):
            scada.publish("hill", json.dumps({"v": value, "t": time_sent, "q": quality}), retain=retain)

        # Its age is known, so a retained value is of use.
        send(25.5, time.time() - 300, retain=True)
        for pump in ["west", "east"]:
            lab.start("agent", "--id", pump, *broker).says("listening")
        bridge = Bridge(lab, site, *broker, pace=None)
        first = bridge.until(OBEYED)
        assert first["pressure_m.Hill"] == "25.500" and 300 <= int(first["age_s.Hill"]) < 400

        send(99, time.time() - 500)
        send(25.2, time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - 100)), 192)
        row = wait_for(lambda: next((row for row in rows(bridge.folder) if row["pressure_m.Hill"] == "25.200"), None))
        assert 100 <= int(row["age_s.Hill"]) < 200 and "99.000" not in {
            row["pressure_m.Hill"] for row in rows(bridge.folder)
        }
        for message, cause in [
            ((25, time.time() * 1000, "Bad"), 'its quality is "Bad"'),
            ((25, time.time() + 3600), "ahead of our clock"),
            ((25, "yesterday"), "has no time at t"),
        ]:
            send(*message)
            bridge.until(BLIND)
            bridge.plant.says(cause)
            send(25.1, time.time())
            bridge.until(OBEYED)


def test_the_served_simulator_has_the_files_sensors_and_gauges(lab):
    port = free_port()
    scenario = (ROOT / "examples/logger.toml").read_text() + '[[sensor]]\ndischarge = "west"\n'
    lab.start("plant", "--sim", lab.write("zone.toml", scenario), "--serve-modbus", port, "--pace", 200).says("serving")
    gauge = (
        'discharge = { device = "plc", unit_id = 1, table = "input", address = 6, base = 0, type = "f32", '
        'word_order = "high-first", unit = "bar" }\n[[pump]]\nid = "east"'
    )
    site = site_file(lab, port, PATIENT, *LEARNED, LOGGER, ('[[pump]]\nid = "east"', gauge))
    assert re.search(r"west discharge +4\.\d+ bar", lab.run("plant", "check", site, "--probe"))
    bridge = Bridge(lab, site, "--rounds", 150)
    bridge.plant.finish()
    record = rows(bridge.folder)
    assert len({row["pressure_m.Hill"] for row in record}) <= 5 < len({row["flow_lps.west"] for row in record})
    assert abs(float(record[-1]["estimate_m.Hill"]) - 25) < 2


def test_a_study_scores_the_truth_and_its_baselines_have_the_same_sensors(lab):
    flags = ["--rounds", DAY, "--seed", 2, "--json"]
    study = lab.start(
        "plant", "study", ROOT / "examples/logger.toml", "--controller", "tracking,flow-pi,pi", "--out", "out", *flags
    )
    ours, flow_pi, pi = (result["rms_error_m"] for result in study.json()["results"])
    assert ours < 0.75 and flow_pi < 0.75 and 1.2 < pi < 2
    record = rows(lab.folder / "out/tracking")
    assert rms([float(row["pressure_m.Hill"]) for row in record]) == pytest.approx(ours, abs=1e-3)
    assert len({row["reading_m.Hill"] for row in record}) <= 97
    lab.run(
        "plant", "--sim", ROOT / "examples/logger.toml", "--seed", 2, "--rounds", 600, "--deadline", 30, "--out", "sim"
    )
    assert rows(lab.folder / "sim") == record[:600]


def test_in_a_band_pi_slows_down_and_flow_pi_stages_the_pumps(lab):
    study = lab.start(
        "plant", "study", ROOT / "examples/four-stations.toml", "--controller", "pi,flow-pi", "--rounds", DAY, "--json"
    )
    pi, flow_pi = study.json()["results"]
    # All five pumps at their best speeds take 1,911 kWh, and the best sets 1,518.
    assert 1800 < pi["kwh"] < 2000 and 1518 < flow_pi["kwh"] < 1570
    assert pi["rms_error_m"] < 0.3 and flow_pi["rms_error_m"] < 0.3
