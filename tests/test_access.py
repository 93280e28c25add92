"""Who can connect, and what each role can hear and say."""

import datetime
import os
import shutil
import stat
from pathlib import Path

import pytest
from clients import SITE, Peer, decode_cost, encode_action
from harness import ROOT, rows, wait_for

EVERYTHING = ["#", "isobar/#", f"{SITE}/#", f"{SITE}/+/+", f"{SITE}/cost/+", f"{SITE}/cost/east", f"{SITE}/action/#"]
EVERYTHING += [f"{SITE}/monitor/#", f"{SITE}/monitor/status", f"$share/g/{SITE}/cost/east", "$SYS/#"]
PLANT = ["plant", "--sim", "--pace", 500, "--wait", 60, "--out", "run"]


@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_west_hears_only_its_own_cost_and_cannot_move_east(lab, built_in, broker):
    """East's agent is silent and its guard has no cause to act, so only west's forgeries could move it."""
    command = [*PLANT[:2], lab.write("zone.toml", built_in.replace("min_flow_lps", "#")), *PLANT[2:]]
    if broker == "embedded":
        plant = lab.start(*command, "--local", "--external", "west", "--external", "east")
        port, folder = plant.says(r"broker at \S+:(\d+); credentials in (\S+)").groups()
        port, west, east = int(port), Path(folder, "agent-west.toml"), Path(folder, "agent-east.toml")
    else:
        site, port = lab.provision()
        lab.mosquitto(site / "mosquitto.conf", port)
        plant, west, east = lab.start(*command, "--config", site / "plant/plant.toml"), site / "west", site / "east"

    def answer(pumps):
        def on_message(client, _, message):
            heard.append((pumps[0], message.topic))
            cost = decode_cost(message.payload)
            for pump in pumps:
                client.publish(f"{SITE}/action/{pump}", encode_action(cost, 1, cost.allowed[-1]))

        return on_message

    heard = []
    with Peer(port, west) as spy:
        spy.client.on_message = answer(["west", "east"])
        spy.subscribe(*EVERYTHING, f"{SITE}/cost/west")
        spy.publish(f"{SITE}/setpoint/Hill", "30")
        with Peer(port, east) as honest:
            # East only shows that it is there, by holding its speed once.
            honest.subscribe(f"{SITE}/cost/east")
            cost = decode_cost(wait_for(lambda: honest.heard)[0].payload)
            honest.publish(f"{SITE}/action/east", encode_action(cost, 2, cost.applied))
            record = wait_for(lambda: rows(lab.folder / "run")[40:], lambda: plant.log)
    assert set(heard) == {("west", f"{SITE}/cost/west")}
    assert {(row["speed.west"], row["speed.east"], row["setpoint_m.Hill"]) for row in record} == {
        ("1.0000", "0.7800", "25.000")
    }


def test_the_embedded_broker_refuses_strangers_borrowed_ids_and_forged_wills(lab):
    plant = lab.start(*PLANT, "--local", "--external", "west")
    port, folder = plant.says(r"broker at \S+:(\d+); credentials in (\S+)").groups()
    west = Path(folder, "agent-west.toml")
    for options, admitted in [
        ({"client_id": "stranger"}, False),
        ({"credentials": west, "client_id": "agent.east@two-stations"}, False),
        ({"credentials": west, "will": (f"{SITE}/action/east", "x")}, False),
        ({"credentials": west}, True),
    ]:
        with Peer(int(port), **options) as peer:
            assert peer.verdict.is_failure != admitted


def test_roles_and_sites_keep_to_themselves_on_one_mosquitto(lab, built_in):
    site, port = lab.provision()
    other = lab.write("other.toml", built_in.replace('site = "two-stations"', 'site = "other"'))
    lab.run("plant", "provision", other, "--out", site, "--host", "127.0.0.1", "--port", port)
    lab.mosquitto(site / "mosquitto.conf", port)
    agents = [lab.start("agent", "--config", site / pump / "agent.toml") for pump in ["west", "east"]]
    lab.start(*PLANT, "--config", site / "plant/plant.toml")
    outsiders = [site / "sites/other" / role for role in ["west", "plant", "monitor", "operator"]]
    with Peer(port, site / "monitor") as monitor, Peer(port, site / "operator") as operator:
        monitor.subscribe(*EVERYTHING)
        operator.subscribe(*EVERYTHING)
        monitor.publish(f"{SITE}/setpoint/Hill", "21")
        operator.publish(f"{SITE}/monitor/forged", "1")
        for folder in outsiders:
            # Taking an agent's client id must not knock it off.
            with Peer(port, folder, client_id="agent.west@two-stations") as outsider:
                outsider.subscribe(*EVERYTHING)
                outsider.publish(f"{SITE}/setpoint/Hill", "22")
                seen = len(monitor.heard)
                wait_for(lambda seen=seen: len(monitor.heard) > seen + 20)
                assert outsider.heard == []
        operator.publish(f"{SITE}/setpoint/Hill", "30")
        wait_for(lambda: rows(lab.folder / "run")[-1]["setpoint_m.Hill"] == "30.000")
        assert operator.heard == [] and not monitor.on(f"{SITE}/monitor/forged")
        assert all(message.topic.startswith(f"{SITE}/monitor/") for message in monitor.heard)
    assert {row["setpoint_m.Hill"] for row in rows(lab.folder / "run")} == {"25.000", "30.000"}
    assert "trying again" not in agents[0].log


def test_each_bad_certificate_is_refused_with_its_cause(lab):
    (site, port), (foreign, _) = lab.provision(), lab.provision(out="foreign")
    shutil.copytree(site / "east", lab.folder / "stolen")
    lab.run("plant", "provision", "--out", site, "--host", "127.0.0.1", "--port", port, "--revoke", "east")
    lab.write("index", "")
    lab.write("v3", "extendedKeyUsage = clientAuth")
    lab.write(
        "ca.conf",
        "[ca]\ndefault_ca=a\n[a]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\npolicy=p\n[p]\nCN=supplied",
    )
    yesterday = (datetime.date.today() - datetime.timedelta(2)).strftime("%Y%m%d000000Z")
    lab.run(*"openssl req -new -key site/west/key.pem -subj /CN=agent.west@two-stations -out old.csr".split())
    sign = "openssl ca -batch -config ca.conf -md sha256 -cert site/ca.pem -keyfile site/ca-key.pem -extfile v3 -notext"
    lab.run(*sign.split(), "-in", "old.csr", "-out", "old.pem", "-startdate", "20200101000000Z", "-enddate", yesterday)
    lab.mosquitto(site / "mosquitto.conf", port)

    def agent(ca, cert=None, key=None):
        files = {"ISOBAR_CA": str(ca), "ISOBAR_CERT": str(cert or ""), "ISOBAR_KEY": str(key or "")}
        return lab.start("agent", "--id", "east", "--broker", f"mqtts://127.0.0.1:{port}", env=files)

    ca = site / "ca.pem"
    for refused, cause in [
        (agent(ca), "requires a client certificate"),
        (agent(ca, foreign / "west/cert.pem", foreign / "west/key.pem"), "signed by a CA that it does not trust"),
        (agent(foreign / "ca.pem", site / "west/cert.pem", site / "west/key.pem"), "not signed by the CA"),
        (agent(ca, "old.pem", site / "west/key.pem"), "has expired"),
        (agent(ca, "stolen/cert.pem", "stolen/key.pem"), "is revoked"),
    ]:
        assert refused.wait(30) == 1 and cause in refused.log and refused.log.count("\n") == 1
    assert agent(ca, site / "east/cert.pem", site / "east/key.pem").says("listening")
    check = lab.start("plant", "check", "old.pem")
    assert check.wait(30) == 1 and "expired" in check.log


def test_a_password_over_tls_works_and_is_never_logged(lab):
    site, port = lab.provision()
    lab.run("mosquitto_passwd", "-c", "-b", "passwords", "pump7", "hunter2")
    config = (site / "mosquitto.conf").read_text().splitlines()
    kept = [line for line in config if not line.startswith(("require_certificate", "use_", "acl_file", "crlfile"))]
    lab.mosquitto(lab.write("utility.conf", "\n".join([*kept, f"password_file {lab.folder}/passwords\n"])), port)
    settings = f"id = 'west'\nbroker = 'mqtts://127.0.0.1:{port}'\nca = 'site/ca.pem'\nusername = 'pump7'\n"
    lab.write("secret", "hunter2\n")
    right = lab.start(
        "agent", "--config", lab.write("a.toml", settings + "password_file = 'secret'"), "--log-level", "debug"
    )
    wrong = lab.start("agent", "--config", lab.write("b.toml", settings), env={"ISOBAR_PASSWORD": "hunter3"})
    assert right.says("listening") and wrong.wait(30) == 1 and "not authorised" in wrong.log
    assert "hunter" not in right.log + wrong.log


def test_provisioning_again_adds_a_pump_and_overwrites_no_key(lab, built_in):
    one_pump = built_in[: built_in.rindex("[[pump]]")]
    site, port = lab.provision(lab.write("one.toml", one_pump))
    keys = {path: path.read_bytes() for path in site.rglob("*key.pem")}
    certificate = (site / "west/cert.pem").read_bytes()
    assert not (site / "east").exists()
    lab.run("plant", "provision", "--out", site, "--host", "127.0.0.1", "--port", port, "--renew", "west")
    assert all(path.read_bytes() == key for path, key in keys.items())
    assert (site / "west/cert.pem").read_bytes() != certificate
    assert {stat.S_IMODE(os.stat(path).st_mode) for path in site.rglob("*key.pem")} == {0o600}
    assert (site / "broker/acl").read_text() == (ROOT / "broker-config/acl").read_text()
    for name in ["east/agent.toml", "plant/plant.toml", "monitor/monitor.toml", "ledger.json", "west/cert.pem"]:
        assert ": ok, " in lab.run("plant", "check", site / name)
