"""Single failures across processes, against pymodbus, and what `plant check` says of each."""

import shutil

import pytest
from bridging import OBEYED, Bridge, site_file
from drives import Drive, Line
from harness import ROOT, free_port, rows, wait_for
from plc import SENSORS, Plc, words
from pymodbus.client import ModbusTcpClient
from tank_plc import TankPlc, real_network, site_text


class FreezingPlc(TankPlc):
    """After six hours, the tower's reading freezes as soon as it is within these levels."""

    def __init__(self, network, levels_m):
        self.levels_m, self.frozen = levels_m, None
        super().__init__(network)

    def step(self):
        super().step()
        if not self.frozen and len(self.rounds) > 72 and self.levels_m[0] < self.rounds[-1]["Tower"] < self.levels_m[1]:
            self.frozen, self.since = self.inputs[SENSORS][4:6], len(self.rounds)
        if self.frozen:
            self.inputs[SENSORS][4:6] = self.frozen


def raised(bridge, kind):
    events = rows(bridge.folder, "events.csv")
    return [event["subject"] for event in events if event["event"] == "alarm" and event["detail"].startswith(kind)]


@pytest.mark.parametrize("levels_m", [(4, 6), (0, 2.5)])
def test_a_tower_neither_empties_nor_spills_behind_a_frozen_level(lab, levels_m):
    shutil.copy(ROOT / "examples/hilltop.inp", lab.folder)
    with FreezingPlc(real_network(lab.folder), levels_m) as plc:
        text = site_text(plc.port)
        text = text[: text.index("[tariff]")] + text[text.index("[demand]") :]
        site = lab.write("hilltop.toml", text.replace("[plan]", "[plan]\neffort = 0.1"))
        bridge = Bridge(lab, site, "--rounds", 576, pace=5000)
        bridge.plant.finish()
    levels = [each["Tower"] for each in plc.rounds[plc.since :]]
    assert len(levels) > 288 and min(levels) > 0.1 and max(levels) < 5.95
    assert raised(bridge, "sensor") == ["tank Tower level"]


def test_a_cut_wire_does_not_send_the_pumps_flat_out(lab):
    with Plc() as plc:
        bridge = Bridge(lab, site_file(lab, plc.port, ("fallback = 0.90", "")), pace=500)
        wait_for(lambda: len(plc.pressures) > 100, lambda: bridge.plant.log)
        plc.faults[SENSORS, 0] = lambda _: words(0.0)
        cut = len(plc.pressures)
        wait_for(lambda: len(plc.pressures) > cut + 360, lambda: bridge.plant.log)
        plc.faults.clear()
        bridge.plant.says("cleared.*node Hill pressure")
        assert min(plc.pressures[cut:]) > 22 and max(plc.pressures[cut:]) < 30
        assert raised(bridge, "sensor") == ["node Hill pressure"]


def test_the_stop_key_wins_even_across_a_crash_of_the_plant(lab):
    west = Drive("cia-402")
    with Line([west, Drive("cia-402")]) as line:
        site = line.site_file(lab, device="timeout_s = 2")
        bridge = Bridge(lab, site, pace=100)
        bridge.until(OBEYED)
        west.press_stop()
        bridge.plant.says("alarm not_following: pump west stop")
        wait_for(lambda: '"stopped_on_site":true' in (lab.folder / "site.state/pumps.json").read_text())
        bridge.plant.crash()
        for drive in line.drives:
            drive.written, drive.shows_stop_key = None, False
        bridge = Bridge(lab, site, pace=100)
        wait_for(lambda: [row["reason.west"] for row in rows(bridge.folder)].count("hand") > 20)
        assert west.starts == [] and west.speed == 0

        west.hand = 0
        bridge.plant.says("alarm not_following: pump west hand")
        west.hand = None
        wait_for(lambda: west.starts, lambda: bridge.plant.log)


def test_a_simulated_drive_that_is_often_busy_raises_no_alarm(lab, built_in):
    port = free_port()
    scenario = lab.write("busy.toml", f'{built_in}\n[[drive]]\npump = "west"\nbusy_pct = 10\n')
    lab.start("plant", "--sim", scenario, "--serve-modbus", port, "--pace", 50).says("serving")
    with ModbusTcpClient("127.0.0.1", port=port) as client:
        assert {client.read_input_registers(0, device_id=1).exception_code for _ in range(200)} == {0, 6}
    bridge = Bridge(lab, site_file(lab, port), pace=50)
    record = wait_for(lambda: rows(bridge.folder)[30:] and rows(bridge.folder))
    assert "unreachable" not in {row["reason.west"] for row in record} and "exception" not in bridge.plant.log


def test_check_lists_each_failure_and_warns_of_a_fallback_that_could_spill(lab):
    shutil.copy(ROOT / "examples/hilltop.inp", lab.folder)
    text = site_text(502)
    check = lab.start("plant", "check", lab.write("site.toml", text))
    assert check.wait(30) == 0 and "fallback" not in check.log
    for line in [
        "the level of Tower: it is kept near its middle, by the flows and the gauge at School",
        "pump well1: its duty passes to well2",
        "pump booster: nothing else fills Hilltop",
        "an agent or the broker: the plant steers",
        "the plant itself, for well2: after 3 s, its watchdog must hand over to level switches on Tower",
    ]:
        assert line in check.out

    held = text.replace('id = "well1"\n', 'id = "well1"\nfallback = "hold"\n')
    check = lab.start("plant", "check", lab.write("site.toml", held))
    assert check.wait(30) == 0 and "pump well1: holding its `fallback` could empty or spill tank Tower" in check.log
