"""A plant that is not in control says so: brokers that restart or are absent, rivals, and certificates."""

import json
import re
import shutil
import signal
import subprocess

import pytest
import yaml
from bridging import BLIND, OBEYED, Bridge, site_file
from clients import SITE, Peer
from harness import ROOT, TARGET, free_port, rows, wait_for
from hosts import get
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from plc import Plc


class Zone:
    """A provisioned site on a Mosquitto that stores its retained messages."""

    def __init__(self, lab):
        self.lab, (self.folder, self.port) = lab, lab.provision()
        self.start_broker()
        for pump in ["west", "east"]:
            lab.start("agent", "--config", self.folder / pump / "agent.toml")

    def start_broker(self):
        self.broker = self.lab.mosquitto(self.folder / "mosquitto.conf", self.port)

    def plant(self, out, *before):
        flags = ["--config", self.folder / "plant/plant.toml", "--pace", 20, "--out", out, "--json"]
        return self.lab.start(*before, "plant", "--sim", *flags)

    def obeyed(self, out):
        start = len(rows(self.lab.folder / out))
        wait_for(lambda: [row["reason.west"] for row in rows(self.lab.folder / out)[start:]].count("agent") > 3)


def test_a_message_from_the_brokers_disk_is_no_proof_of_life(lab):
    zone = Zone(lab)
    first = zone.plant("first")
    zone.obeyed("first")
    zone.broker.stop()
    zone.start_broker()
    zone.obeyed("first")
    first.crash()
    second = zone.plant("second")
    zone.obeyed("second")
    for _ in range(2):
        zone.broker.crash()
        zone.start_broker()
        zone.obeyed("second")
    assert second.poll() is None and "second_plant" not in second.log

    zone.broker.stop()
    second.crash()
    zone.start_broker()
    status = lab.start("plant", "status", "--config", zone.folder / "monitor/monitor.toml")
    assert status.wait(30) == 2 and "ALARM plant: it is" in status.out and "no alarms" not in status.out


def test_a_second_plant_leaves_whatever_its_clock_and_costs_no_round(lab):
    zone = Zone(lab)
    first = zone.plant("first")
    zone.obeyed("first")
    start = len(rows(lab.folder / "first"))
    for offset in ["-10m", "+10m", "-10m", "+0m", "+0m"]:
        second = zone.plant("second", "env", "FAKETIME_DONT_FAKE_MONOTONIC=1", "faketime", "-m", "-f", offset)
        assert second.wait(60) == 1 and "another plant" in second.log and rows(lab.folder / "second") == []
    first.says("alarm second_plant")
    zone.obeyed("first")
    assert {row["reason.west"] for row in rows(lab.folder / "first")[start:]} <= {"agent", "no_flow"}


def test_with_no_broker_a_bridge_falls_back_and_any_plant_raises_the_metric(lab):
    port = free_port()
    flags = ["--broker", f"127.0.0.1:{port}", "--connect-timeout", 0, "--http", 0]
    with Plc() as plc:
        bridge = Bridge(lab, site_file(lab, plc.port), *flags)
        for plant in [bridge.plant, lab.start("plant", "--sim", "--site", "other", *flags)]:
            url = plant.says(r"live page: (\S+)")[1]
            wait_for(lambda url=url: re.search(r'isobar_alarms{kind="broker_lost".*} 1', get(f"{url}metrics")))
        bridge.until(("fallback_broker", "fallback_broker"), speed="0.9000")
        lab.open_broker(port)
        for pump in ["west", "east"]:
            lab.start("agent", "--id", pump, *flags[:2])
        bridge.until(OBEYED)


def scada_site(lab, plc, bridge_keys=""):
    text = site_file(lab, plc.port, ("[bridge]", f"[bridge]\n{bridge_keys}")).read_text()
    text = re.sub(r"power += .*unit_id = 2.*", 'power = { topic = "scada/kw", max_age_s = 600 }', text)
    text = re.sub(r"flow += .*unit_id = 1.*", 'flow = { topic = "scada/flow", max_age_s = 600 }', text)
    text = re.sub(r"command = .*unit_id = 1.*", 'command = { topic = "scada/speed", unit = "%" }', text)
    return lab.write("site.toml", text)


def test_one_huge_retained_message_fails_one_point_and_says_why(lab):
    port = lab.open_broker()
    broker = ["--broker", f"127.0.0.1:{port}"]
    with Plc() as plc, Peer(port) as scada:
        for topic in ["scada/kw", f"{SITE}/action/west", f"{SITE}/cost/west"]:
            scada.publish(topic, "9" * 3_000_000, retain=True)
        scada.subscribe("scada/speed")
        for pump in ["west", "east"]:
            lab.start("agent", "--id", pump, *broker)
        bridge = Bridge(lab, scada_site(lab, plc), *broker)
        wait_for(lambda: scada.publish("scada/flow", "9") or scada.on("scada/speed"))
        bridge.plant.says("pump east power: its message on scada/kw has 3000000 bytes; the limit is 65536")
        bridge.until(("agent", BLIND[1]))
        scada.publish("scada/kw", "7")
        bridge.until(OBEYED)


@pytest.mark.parametrize("provisioned", [False, True])
def test_a_probe_leaves_the_live_bridge_connected(lab, provisioned):
    with Plc() as plc:
        site = scada_site(lab, plc, 'scada_config = "scada.toml"')
        site.write_text(site.read_text().replace("max_age_s = 600", "max_age_s = 1"))
        if provisioned:
            site.write_text(site.read_text().replace('"scada.toml"', '"site/scada/scada.toml"'))
            folder, port = lab.provision(site)
            lab.mosquitto(folder / "mosquitto.conf", port)
        else:
            lab.write("scada.toml", f'broker = "127.0.0.1:{lab.open_broker()}"')
        bridge = Bridge(lab, site)
        bridge.until(BLIND)
        probe = lab.start("plant", "check", site, "--probe")
        assert probe.wait(60) == 1 and "no live message has come on scada/kw" in probe.out
        bridge.until(BLIND)
        assert "SCADA:" not in bridge.plant.log + probe.log


def test_an_expiry_is_announced_and_renewing_all_reaches_every_site(lab, built_in):
    folder, port = lab.provision("--days", 20)
    again = ["--out", folder, "--host", "127.0.0.1", "--port", port]
    lab.run(
        "plant",
        "provision",
        lab.write("north.toml", built_in.replace('= "two-stations"', '= "north"')),
        *again,
        "--days",
        20,
    )
    lab.mosquitto(folder / "mosquitto.conf", port)
    agents = [lab.start("agent", "--config", folder / pump / "agent.toml") for pump in ["west", "east"]]
    plant = lab.start("plant", "--sim", "--pace", 20, "--config", folder / "plant/plant.toml", "--http", 0)
    for program in [plant, *agents]:
        program.says("cert.pem has (19|20) days left")
    metrics = plant.says(r"live page: (\S+)")[1] + "metrics"
    wait_for(lambda: re.search(rf"isobar_certificate_remaining_seconds.* ({19 * 86400}|{20 * 86400})\n", get(metrics)))

    lab.run("plant", "provision", *again, "--renew", "all")
    certificates = list(folder.rglob("cert.pem"))
    assert len(certificates) == 15 and all(" 182" in lab.run("plant", "check", each) for each in certificates)
    sources = yaml.safe_load((folder / "sites/north/grafana/provisioning/datasources/isobar.yaml").read_text())
    assert (
        sources["datasources"][0]["secureJsonData"]["tlsClientCert"]
        == (folder / "sites/north/grafana/cert.pem").read_text()
    )


@pytest.mark.parametrize("folder_is_gone", [False, True])
def test_a_removed_pump_can_be_revoked(lab, built_in, folder_is_gone):
    folder, port = lab.provision()
    shutil.copytree(folder / "east", lab.folder / "stolen")
    if folder_is_gone:
        shutil.rmtree(folder / "east")
    again = ["provision", lab.write("zone.toml", built_in[: built_in.rindex("[[pump]]")]), "--out", folder]
    again += ["--host", "127.0.0.1", "--port", port, "--revoke"]
    assert "agent.east@two-stations, revoked" in lab.run("plant", *again, "east")
    lab.mosquitto(folder / "mosquitto.conf", port)
    thief, typo = lab.start("agent", "--config", "stolen/agent.toml"), lab.start("plant", *again, "eats")
    assert thief.wait(30) == typo.wait(30) == 1 and "is revoked" in thief.log and "not an identity" in typo.log


def test_settings_that_do_not_match_their_certificate_fail_the_check(lab):
    folder, _ = lab.provision()
    for name, old, key in [("west/agent.toml", '"west"', "id"), ("plant/plant.toml", '"two-stations"', "site")]:
        lab.run("plant", "check", folder / name)
        (folder / name).write_text((folder / name).read_text().replace(old, '"east"'))
        check = lab.start("plant", "check", folder / name)
        assert check.wait(30) == 1 and f"`{key}` does not match the certificate" in check.log


def test_tls_reaches_an_ipv6_address(lab):
    lab.run("plant", "provision", "--out", "site", "--host", "::1", "--listen", "::1", "--port", free_port())
    broker = lab.start("/usr/sbin/mosquitto", "-c", "site/mosquitto.conf")
    if broker.says("running|Error")[0] == "Error":
        pytest.skip("this machine has no IPv6 loopback")
    assert lab.start("agent", "--config", "site/west/agent.toml").says(r"listening .* at mqtts://\[::1\]")


def test_a_viewer_that_subscribes_only_once_hears_the_plant_again_after_the_broker_restarts(lab):
    zone, heard = Zone(lab), []
    zone.plant("run")
    source = yaml.safe_load((zone.folder / "grafana/provisioning/datasources/isobar.yaml").read_text())["datasources"][
        0
    ]
    grafana = Client(CallbackAPIVersion.VERSION2, client_id=source["jsonData"]["clientID"], clean_session=False)
    grafana.tls_set(*(str(zone.folder / "grafana" / name) for name in ["ca.pem", "cert.pem", "key.pem"]))
    grafana.on_message = lambda _c, _d, message: message.retain or heard.append(json.loads(message.payload))
    grafana.connect("127.0.0.1", zone.port)
    grafana.subscribe(f"{SITE}/monitor/status")
    grafana.loop_start()
    try:
        wait_for(lambda: [status["online"] for status in heard].count(1) > 2)
        zone.broker.send_signal(signal.SIGTERM)
        zone.broker.wait(30)
        heard.clear()
        zone.start_broker()
        wait_for(lambda: [status["online"] for status in heard].count(1) > 2)
    finally:
        grafana.loop_stop()


def test_each_state_panel_ends_on_the_latest_value(lab):
    dashboard = ROOT / "deploy/grafana/dashboards/live.json"
    found = lab.start(
        "node", ROOT / "tests/panels.cjs", dashboard, env={"NODE_PATH": f"{TARGET}/node/node_modules"}
    ).json()
    assert len(found) == 6 and all(latest == [0] * len(latest) for latest in found.values()), found
    assert len(found["Agents online"]) == 2
    grafana = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]["grafana"]
    assert (grafana["image"], grafana["environment"]["GF_INSTALL_PLUGINS"]) == (
        "grafana/grafana:12.0.0",
        "grafana-mqtt-datasource 1.3.3",
    )


def test_grafana_and_telegraf_can_read_their_files_when_installed_as_the_manual_says(lab):
    if subprocess.run(["runuser", "-u", "nobody", "true"], capture_output=True).returncode != 0:
        pytest.skip("only root can try another user")
    folder, _ = lab.provision()
    steps = re.search(r"```sh\n(sudo [^`]*/etc/grafana[^`]*)```", (ROOT / "docs/monitoring.md").read_text())[1]
    steps = re.sub(r"(?m)^sudo (systemctl.*)?", "", steps).replace("/etc/", f"{lab.folder}/etc/")
    for service in ["grafana", "telegraf"]:
        (lab.folder / "etc" / service).mkdir(parents=True)
    steps = re.sub(r"-R (grafana|telegraf) ", "-R nobody ", steps)
    lab.run("sh", "-ec", f"cd {folder}\n{steps}")
    read = "cd etc && runuser -u nobody -- find grafana telegraf -type f -readable"
    readable = lab.run("sh", "-c", read).split()
    assert len(readable) == sum(path.is_file() for path in (lab.folder / "etc").rglob("*")) == 10
