"""The monitoring topics, the dashboards, Prometheus, `plant status` and the live page."""

import json
import os
import re
import shutil
import signal
import socket
import tomllib
import urllib.parse
import urllib.request
from pathlib import Path

import jsonschema
import yaml
from clients import SITE, Peer
from harness import ROOT, free_port, rows, wait_for
from hosts import get
from paho.mqtt.client import topic_matches_sub
from playwright.sync_api import expect

TANK = "[TANKS]\nT 45 2 0 4 6 0\n[PIPES]\nPT D T 100 100 120"
NAMES = ["<b>x</b>", "=1+1", "a/+/#"]


def start(lab, *flags):
    """A local plant with a page, the page's address, and a viewer of its topics."""
    plant = lab.start("plant", "--sim", *flags, "--local", "--http", 0)
    url = plant.says(r"live page: (\S+)")[1]
    port, folder = plant.says(r"broker at \S+:(\d+); credentials in (\S+)").groups()
    viewer = Peer(int(port), Path(folder, "status.toml"))
    viewer.subscribe("isobar/+/monitor/#", f"isobar/{plant.says(r'of site (.*) begins')[1]}/monitor/#")
    wait_for(lambda: sum(message.topic.endswith("/plant") for message in viewer.heard) > 2, lambda: plant.log)
    return plant, url, viewer


def test_the_manual_lists_exactly_the_topics_and_fields_that_are_published(lab, built_in):
    lab.write("tank.inp", (lab.folder / "two-stations.inp").read_text().replace("[PIPES]", TANK))
    published, metrics = {}, set()
    for subject in [
        lab.write("tank.toml", built_in.replace("two-stations.inp", "tank.inp")),
        ROOT / "examples/games/shapley.toml",
        ROOT / "examples/hilltop.toml",
    ]:
        plant, url, viewer = start(lab, subject, "--pace", 1000 if subject.stem == "hilltop" else 100)
        with viewer:
            for message in list(viewer.heard):
                for field, value in json.loads(message.payload).items():
                    kind = {str: "text", int: "number", float: "number"}[type(value)]
                    assert published.setdefault((message.topic.split("/")[3], field), kind) == kind
        metrics |= set(re.findall(r"(?m)^isobar_\w+", get(f"{url}metrics")))
        plant.stop()

    manual, documented = (ROOT / "docs/monitoring.md").read_text(), {}
    for topics, fields, kind in re.findall(r"(?m)^\| ([a-z, ]+) \| (`.*?) \| (number|text) \|", manual):
        for topic in topics.replace("all", "status, plant, alarms, node, pump, tank, agent, decision, index").split(
            ", "
        ):
            documented |= {(topic, field): kind for field in re.findall(r"`(\w+)`", fields)}
    kinds = re.findall(r"(?m)^\| `(\w+)` \| [A-Z]", (ROOT / "docs/alarms.md").read_text())
    documented |= {("alarms", kind): "number" for kind in kinds}
    # A local broker has no certificates. test_never_quiet.py has those.
    published["plant", "certificate_days"] = "number"
    metrics.add("isobar_certificate_remaining_seconds")
    assert published == documented
    assert metrics == set(re.findall(r"`(isobar_\w+)`", manual))


def test_the_dashboards_are_valid_and_name_only_what_a_real_run_has(lab, built_in, shared):
    for name in ["two-stations.inp", "zone.toml"]:
        text = (
            built_in.replace('site = "two-stations"', 'site = "North 1"')
            if name == "zone.toml"
            else (lab.folder / name).read_text()
        )
        lab.write(name, text.replace("west", "W/1").replace("Hill", "Top"))
    site, port = lab.provision("zone.toml")
    lab.mosquitto(site / "mosquitto.conf", port)
    for pump in ["W%2F1", "east"]:
        lab.start("agent", "--config", site / pump / "agent.toml")
    lab.start("plant", "--sim", "zone.toml", "--pace", 100, "--config", site / "plant/plant.toml")
    schema = json.loads((shared / "schemas/grafana-dashboard.schema.json").read_text())
    for path in [*site.glob("grafana/dashboards/*"), *ROOT.glob("deploy/grafana/dashboards/*")]:
        jsonschema.validate(json.loads(path.read_text()), schema)

    source = yaml.safe_load((site / "grafana/provisioning/datasources/isobar.yaml").read_text())["datasources"][0]
    assert source["jsonData"]["uri"] == f"tls://127.0.0.1:{port}"
    assert source["secureJsonData"]["tlsClientKey"] == (site / "grafana/key.pem").read_text()
    for service in yaml.safe_load((site / "compose.yaml").read_text())["services"].values():
        assert all((site / volume.split(":")[0]).is_dir() for volume in service["volumes"] if volume.startswith("."))
    with Peer(port, site / "grafana") as grafana:
        for panel in json.loads((site / "grafana/dashboards/live.json").read_text())["panels"]:
            fields = set(panel["transformations"][0]["options"]["include"]["names"]) - {"Time"}
            assert panel["datasource"]["uid"] == source["uid"]
            for topic in [target["topic"] for target in panel["targets"]]:
                grafana.subscribe(topic)
                assert fields <= json.loads(wait_for(lambda topic=topic: grafana.on(topic), topic)[-1]).keys()
        telegraf = tomllib.loads((site / "telegraf/telegraf.conf").read_text())["inputs"]["mqtt_consumer"][0]
        for wanted in telegraf["topics"]:
            messages = [json.loads(each.payload) for each in grafana.heard if topic_matches_sub(wanted, each.topic)]
            texts = {field for message in messages for field, value in message.items() if isinstance(value, str)}
            assert messages and texts <= {*telegraf["json_string_fields"], *telegraf["tag_keys"]}


def test_prometheus_scrapes_us_and_answers_every_query_of_the_history_dashboards(lab):
    _, url, viewer = start(lab, "--pace", 100)
    viewer.__exit__()
    _, planned_url, viewer = start(lab, ROOT / "examples/hilltop.toml", "--pace", 1000)
    viewer.__exit__()
    assert get(f"{url}healthz") == "ok\n"
    with lab.write("metrics", get(f"{url}metrics")).open() as metrics:
        lab.start("promtool", "check", "metrics", stdin=metrics).finish()
    lab.run("promtool", "check", "config", ROOT / "deploy/prometheus/prometheus.yml")
    lab.run("promtool", "test", "rules", ROOT / "tests/alerts.yml")

    config = (ROOT / "deploy/prometheus/prometheus.yml").read_text().replace("10s", "1s")
    shutil.copy(ROOT / "deploy/prometheus/alerts.yml", lab.folder)
    config = yaml.safe_load(config)
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [
        urllib.parse.urlsplit(each).netloc for each in [url, planned_url]
    ]
    lab.write("prometheus.yml", yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    prometheus = lab.start(
        "prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"
    )
    prometheus.says("ready to receive")

    def query(expression, site="two-stations"):
        encoded = urllib.parse.quote(expression.replace("$site", site))
        return json.loads(get(f"http://{address}/api/v1/query?query={encoded}"))["data"]["result"]

    panels = json.loads((ROOT / "deploy/grafana/dashboards/history.json").read_text())["panels"]
    alerted = re.findall(r"isobar_\w+", (lab.folder / "alerts.yml").read_text())
    alerted.remove("isobar_certificate_remaining_seconds")
    for expression in [target["expr"] for panel in panels for target in panel["targets"]] + alerted:
        wait_for(lambda expression=expression: query(expression), expression)
    assert 20 < float(query('isobar_node_pressure_meters{site="$site"}')[0]["value"][1]) < 30
    panels = json.loads((ROOT / "deploy/grafana/dashboards/plan-history.json").read_text())["panels"]
    for expression in [target["expr"] for panel in panels for target in panel["targets"]]:
        wait_for(lambda expression=expression: query(expression, "hilltop"), expression)


def test_status_shows_the_site_and_fails_on_an_alarm_or_a_dead_plant(lab):
    broker = ["--broker", f"127.0.0.1:{lab.open_broker()}"]
    agents = [lab.start("agent", "--id", pump, *broker) for pump in ["west", "east"]]
    plant = lab.start("plant", "--sim", "--pace", 50, "--out", "run", *broker)
    wait_for(lambda: rows(lab.folder / "run"))

    def status():
        process = lab.start("plant", "status", "--json", *broker)
        return process.wait(30), json.loads(process.out)

    assert re.search(r"(?s)online.*Hill.*west.*no alarms", lab.run("plant", "status", *broker))
    agents[0].crash()
    plant.says("alarm agent_offline")
    code, state = wait_for(lambda: (found := status())[0] and found)
    assert code == 2 and state["alarms"]["agent_offline"] == 1 and [each["online"] for each in state["agent"]] == [1, 0]
    lab.start("agent", "--id", "west", *broker)
    wait_for(lambda: status()[0] == 0)
    plant.crash()
    assert wait_for(lambda: (found := status())[0] and found)[1]["state"] == "lost"


def test_the_printed_mosquitto_sub_line_works_and_stuck_viewers_delay_nothing(lab):
    plant = lab.start("plant", "--sim", "--local", "--http", 0, "--rounds", 10**9, "--json")
    line = plant.says("watch: (.*)")[1]
    assert f"{SITE}/monitor/" in lab.run("sh", "-c", f"{line} -C 9")
    stuck = lab.start("sh", "-c", f"exec env {line}")
    wait_for(lambda: stuck.out)
    stuck.send_signal(signal.SIGSTOP)
    url = plant.says(r"live page: (\S+)")[1]
    with socket.create_connection(("127.0.0.1", urllib.parse.urlsplit(url).port)) as reader:
        reader.sendall(b"GET /api/state HTTP/1.1\r\nHost: x\r\n\r\n" * 500)
        state = wait_for(
            lambda: (found := json.loads(get(f"{url}api/state")))["now"]["plant"]["round"] > 5000 and found
        )
    assert len(state["history"]) < 1000 and json.loads(plant.stop())["actions"]["missed"] == 0


def test_the_page_advances_raises_and_clears_an_alarm_and_says_when_it_is_stale(lab, page):
    plant, url, viewer = start(lab, "--pace", 10)
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    with viewer:
        page.goto(url)
        expect(page.locator("#verdict")).to_have_text("Pressure held")
        chart = "document.querySelector('#card-pressure canvas').toDataURL()"
        before = page.evaluate(chart)
        wait_for(lambda: page.evaluate(chart) != before, "the chart to advance")
        points = int(page.get_attribute("#main", "data-points"))
        page.reload()
        expect(page.locator("#verdict")).to_have_text("Pressure held")
        assert int(page.get_attribute("#main", "data-points")) >= points > 3

        west = int(lab.run("pgrep", "-P", plant.pid, "-f", "id=west"))
        os.kill(west, signal.SIGKILL)
        killed = json.loads(viewer.on(f"{SITE}/monitor/plant")[-1])["round"]
        expect(page.locator("#alarms")).to_contain_text("agent west: it is offline")
        assert int(page.inner_text("#clock").split()[-1]) <= killed + 3
        lab.start("sh", "-c", "exec " + plant.says("start it again with: (.*)")[1])
        expect(page.locator("#alarms li")).to_have_count(0)

    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    plant.stop()
    expect(page.locator("#stale")).to_contain_text("stale")
    assert all(address.startswith((url, "data:")) for address in requested)


def test_odd_names_stay_plain_text_everywhere(lab, built_in, page):
    network = (lab.folder / "two-stations.inp").read_text()
    for old, new in zip(["Hill", "D", "west"], NAMES, strict=True):
        network = re.sub(rf"\b{old}\b", new, network)
    lab.write("two-stations.inp", network)
    nodes = f'[[node]]\nid = "{NAMES[1]}"\nsetpoint_m = 90\nweight = 0\nhard_min_m = 89\npumps = ["east"]\n[[node]]'
    text = built_in.replace('"Hill"', f'"{NAMES[0]}"').replace('"west"', f'"{NAMES[2]}"').replace("[[node]]", nodes)
    plant, url, viewer = start(lab, lab.write("odd.toml", text), "--pace", 100, "--out", "run")
    with viewer:
        topics = {message.topic.split("/", 3)[3]: json.loads(message.payload).get("id") for message in viewer.heard}
    assert [topics[topic] for topic in ["node/%3Cb%3Ex%3C%2Fb%3E", "node/%3D1%2B1", "pump/a%2F%2B%2F%23"]] == NAMES
    assert all(f'="{name}"' in get(f"{url}metrics") for name in NAMES)

    def shows_them_as_text():
        for name in NAMES:
            expect(page.locator("body")).to_contain_text(name)
        assert page.locator("b").count() == 0

    page.goto(url)
    shows_them_as_text()
    page.goto("about:blank")
    plant.stop()
    page.goto((lab.folder / "run/report.html").as_uri())
    shows_them_as_text()
    record, events = rows(lab.folder / "run"), rows(lab.folder / "run", "events.csv")
    assert f"pressure_m.{NAMES[1]}" in record[0] and any(NAMES[1] in event["subject"] for event in events)
    assert not any(cell.startswith(("=", "+", "@")) for row in record + events for pair in row.items() for cell in pair)
