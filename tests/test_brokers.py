"""Brokers as utilities have them: hosted, behind WebSockets, with several addresses, and clustered."""

import json
import shutil
import signal
import socket
import ssl
import threading

import pytest
from clients import Cable, Peer
from cluster import NODES, Cluster, Zone, falls_back
from harness import ROOT, free_port, free_ports, listens, rows, wait_for
from hosts import get
from websockets.sync.server import serve

MAIN_JOB = ["plant", "--sim", "--rounds", 200, "--json"]


def relay_websockets(port, tls):
    """A proxy in front of a broker. It cuts what the broker sends into pieces that fit no packet."""

    def relay(client):
        assert client.request.path == "/behind/proxy?token=hunter2"
        with socket.create_connection(("127.0.0.1", port)) as broker:
            broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

            def carry_back():
                while data := broker.recv(65536):
                    for start in range(0, len(data), 37):
                        client.send(data[start : start + 37])
                    client.ping()

            threading.Thread(target=carry_back, daemon=True).start()
            for message in client:
                broker.sendall(message)
            broker.shutdown(socket.SHUT_RDWR)

    server = serve(relay, "127.0.0.1", 0, ssl=tls, subprotocols=["mqtt"])
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


@pytest.mark.parametrize("scheme", ["ws", "wss"])
def test_the_main_job_runs_over_a_websocket_with_the_systems_roots(lab, scheme):
    folder, _ = lab.provision()
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "broker/cert.pem", folder / "broker/key.pem")
    with relay_websockets(lab.open_broker(), tls if scheme == "wss" else None) as proxy:
        url = f"{scheme}://127.0.0.1:{proxy.socket.getsockname()[1]}/behind/proxy"
        broker, roots = ["--broker", f"{url}?token=hunter2"], {"SSL_CERT_FILE": str(folder / "ca.pem")}
        agents = [lab.start("agent", "--id", pump, *broker, env=roots) for pump in ["west", "east"]]
        assert lab.start(*MAIN_JOB, *broker, env=roots).json()["actions"]["accepted"] == 400
        assert f"at {url}\n" in agents[0].log and "hunter2" not in agents[0].log
        if scheme == "wss":
            stranger = lab.start("agent", "--id", "west", *broker)
            assert stranger.wait(30) == 1 and f"{url} refused: its certificate is not signed" in stranger.log


def test_a_hosted_broker_needs_no_ca_and_its_own_expiry_is_announced(lab):
    folder, port = lab.provision()
    lab.run(
        "plant", "provision", "--out", folder, "--host", "127.0.0.1", "--port", port, "--renew", "broker", "--days", 9
    )
    lab.mosquitto(folder / "mosquitto.conf", port)
    for settings in folder.glob("*/*.toml"):
        settings.write_text(settings.read_text().replace('ca = "ca.pem"', ""))
    roots = {"SSL_CERT_FILE": str(folder / "ca.pem")}
    agents = [lab.start("agent", "--config", folder / pump / "agent.toml", env=roots) for pump in ["west", "east"]]
    plant = lab.start("plant", "--sim", "--pace", 20, "--config", folder / "plant/plant.toml", "--http", 0, env=roots)
    for program in [plant, *agents]:
        program.says(f"the certificate of the broker at mqtts://127.0.0.1:{port} has [89] days left")
    metrics = plant.says(r"live page: (\S+)")[1] + "metrics"
    wait_for(lambda: any(f"}} {days * 86400}\n" in get(metrics) for days in (8, 9)))


def test_an_address_that_is_dead_hangs_or_refuses_is_passed_over(lab):
    refusing = free_port()
    lab.mosquitto(lab.write("closed.conf", f"listener {refusing} 127.0.0.1\n"), refusing)
    with socket.create_server(("127.0.0.1", 0)) as hanging:
        ports = [free_port(), hanging.getsockname()[1], refusing, lab.open_broker()]
        settings = lab.write("agent.toml", f"id = 'west'\nbroker = {[f'127.0.0.1:{port}' for port in ports]}")
        lab.start("agent", "--config", settings, "--connect-timeout", 60).says(f"listening .*:{ports[-1]}")
    for broker, cause in [
        (f"127.0.0.1:{refusing},localhost:{refusing}", "refused: not authorised"),
        ("mqtts://127.0.0.1,mqtt://127.0.0.1", "some addresses have TLS and some have none"),
        ("127.0.0.1,", "the host is not a name"),
    ]:
        agent = lab.start("agent", "--id", "west", "--broker", broker, "--connect-timeout", 0)
        assert agent.wait(30) == 1 and cause in agent.log


def test_a_node_that_answers_and_delivers_nothing_is_left(lab):
    """Two brokers that share nothing stand for nodes that are cut off from each other."""
    with Cable(lab.open_broker()) as cable:
        island, plants = f"127.0.0.1:{lab.open_broker()}", f"127.0.0.1:{cable.target}"
        lab.start("agent", "--id", "east", "--broker", plants)
        lab.start("agent", "--id", "west", "--broker", f"127.0.0.1:{cable.port},{island},{plants}").says("listening")
        west = lab.processes[-1]
        lab.start("plant", "--sim", "--pace", 100, "--broker", plants, "--out", "run")
        wait_for(lambda: len(rows(lab.folder / "run")) > 20)
    west.says(f"(?s){island}: it has delivered nothing.*listening .*{plants}")


@pytest.fixture
def cluster(lab):
    return Cluster(lab)


def test_a_zone_rides_through_the_death_of_each_node_and_a_frozen_one(cluster):
    zone = Zone(cluster, "north", 2)
    cluster.start(*range(NODES))
    zone.start_agents()
    plant = zone.start_plant()
    zone.wait_for_agents()
    first = sum(b"north") % NODES
    for node in [first, (first + 1) % NODES]:
        cluster.kill(node)
        zone.wait_for_agents()
    assert not any(map(falls_back, zone.reasons()))
    cluster.start(first, (first + 1) % NODES)
    status = zone.lab.start("plant", "status", "--config", zone.folder / "monitor/monitor.toml", "--json").json()
    assert [pump["id"] for pump in status["pump"]] == zone.pumps
    cluster.nodes[(first + 2) % NODES].signal_all(signal.SIGSTOP)
    wait_for(lambda: "held" in zone.reasons()[-1])
    zone.wait_for_agents()
    assert plant.poll() is None and "second_plant" not in plant.log


def test_on_a_cluster_an_agent_hears_no_other_cost_and_a_second_plant_is_found_from_any_node(cluster):
    lab, zone, other = cluster.lab, Zone(cluster, "north", 2), Zone(cluster, "south", 2)
    shutil.copytree(zone.folder / "U1", lab.folder / "stolen")
    cluster.provision(zone.scenario, "--revoke", "U1")
    whole = lab.start(cluster.folder / "broker/nats/run")
    whole.says("(?s)(Leafnode connection created.*){6}")
    lab.start("agent", "--config", zone.folder / "U1/agent.toml")
    first = zone.start_plant("--wait", 0, pace=5)
    wait_for(zone.reasons)
    others = ["#", "+/+/+/+", "isobar/north/cost/+", "isobar/north/cost/U1", "isobar/north/monitor/#", "$MQTT/#"]
    for node in range(NODES):
        with Peer(cluster.port + node, zone.folder / "U0", "spy") as spy:
            spy.subscribe(*others, "isobar/north/cost/U0")
            spy.publish("isobar/north/setpoint/J1", "20")
            wait_for(lambda spy=spy: len(spy.heard) > 3)
            assert {message.topic for message in spy.heard} == {"isobar/north/cost/U0"}
    for folder in [other.folder / "plant", zone.folder / "operator"]:
        with Peer(cluster.port, folder, "outsider") as outsider:
            outsider.subscribe(*others)
            start = len(zone.reasons())
            wait_for(lambda start=start: len(zone.reasons()) > start + 3)
            assert outsider.heard == []
    assert {row["setpoint_m.J1"] for row in rows(lab.folder / "north")} == {"30.000"}
    thief = lab.start("agent", "--config", "stolen/agent.toml", "--connect-timeout", 1)
    assert thief.wait(30) == 1 and "listening" not in thief.log

    for node in range(NODES):
        order = ",".join(cluster.address((node + step) % NODES) for step in range(NODES))
        second = lab.start(
            "plant", "--sim", zone.scenario, "--config", zone.folder / "plant/plant.toml", "--broker", order
        )
        assert second.wait(60) == 1 and "another plant" in second.log and "begins" not in second.log
    first.says("alarm second_plant")
    assert first.poll() is None
    whole.stop()
    assert not any(listens(cluster.port + offset) for offset in range(3 * NODES))


def test_a_cluster_is_refused_what_it_cannot_carry_and_is_never_left_behind(cluster, built_in):
    lab, where = cluster.lab, ["--out", cluster.folder, "--host", "127.0.0.1"]
    cluster.provision()
    assert (cluster.folder / "broker/nats/users.conf").read_text() == (
        ROOT / "broker-config/nats/users.conf"
    ).read_text()
    dotted = lab.write("dotted.toml", built_in.replace('"two-stations"', '"zone.1"'))
    for flags, cause in [
        ([dotted, "--cluster"], '"zone.1" has a dot'),
        (["--revoke", "west"], "add --cluster"),
        (["--host", "localhost"], "add --cluster for a node on each"),
        (["--cluster", "--port", 65530], "they end at 65535"),
    ]:
        refused = lab.start("plant", "provision", *where, *flags)
        assert refused.wait(30) == 1 and cause in refused.log


def rabbitmq(lab, count):
    """So many clustered nodes. Returns each one's address for MQTT, and for MQTT over a WebSocket."""
    first, nodes = free_ports(3 * count + 1), range(count)
    lab.start("epmd", "-port", first + 3 * count, "-address", "127.0.0.1")
    peers = "".join(f"cluster_formation.classic_config.nodes.{node + 1} = r{node}@localhost\n" for node in nodes)
    for node in nodes:
        mqtt, web, erlang = (first + 3 * node + kind for kind in range(3))
        config = f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{mqtt}\n"
        config += f"web_mqtt.tcp.ip = 127.0.0.1\nweb_mqtt.tcp.port = {web}\n"
        config += f"cluster_formation.peer_discovery_backend = classic_config\n{peers}"
        environment = {
            "HOME": str(lab.folder),
            "ERL_EPMD_PORT": str(first + 3 * count),
            "RABBITMQ_NODENAME": f"r{node}@localhost",
            "RABBITMQ_DIST_PORT": str(erlang),
            "RABBITMQ_CONFIG_FILE": str(lab.write(f"r{node}.conf", config)),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(lab.write("plugins", "[rabbitmq_mqtt,rabbitmq_web_mqtt].")),
            "RABBITMQ_MNESIA_BASE": str(lab.folder),
            "RABBITMQ_LOG_BASE": str(lab.folder),
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-kernel inet_dist_use_interface {127,0,0,1} +sbwt none",
        }
        broker = lab.start("/usr/lib/rabbitmq/bin/rabbitmq-server", env=environment)
        wait_for(lambda broker=broker: "completed with" in broker.out, lambda broker=broker: broker.out, 180)
    return [(f"127.0.0.1:{first + 3 * node}", f"ws://127.0.0.1:{first + 3 * node + 1}/ws") for node in nodes]


@pytest.mark.system
def test_on_rabbitmq_status_finds_a_plant_between_its_rounds_and_a_second_plant_leaves(lab):
    (near, near_web), (far, _) = rabbitmq(lab, 2)
    for pump, broker in [("west", near_web), ("east", far)]:
        lab.start("agent", "--id", pump, "--broker", broker).says("listening")
    plant = lab.start("plant", "--sim", "--pace", 0.02, "--broker", f"{near},{far}", "--out", "run")
    wait_for(lambda: rows(lab.folder / "run"))
    for broker in [near, near_web, f"{far},{near}"]:
        status = json.loads(lab.run("plant", "status", "--broker", broker, "--json"))
        assert [pump["reason"] for pump in status["pump"]] == ["agent", "agent"]
    for order in [f"{far},{near}", f"{near},{far}"]:
        second = lab.start("plant", "--sim", "--broker", order)
        assert second.wait(60) == 1 and "another plant" in second.log and "begins" not in second.log
    plant.stop()
    stopped = lab.start("plant", "status", "--broker", f"{near},{far}")
    assert stopped.wait(60) == 2 and "two-stations: stopped" in stopped.out
