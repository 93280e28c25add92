"""Real faults of a plant's host, under a bridge with rounds of 1 s. Each yields while its fault lasts."""

import contextlib
import json
import os
import re
import resource
import socket
import subprocess
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from harness import ROOT, Lab, Process, free_port, listens, wait_for

# A frozen disk thaws by itself after this, whatever becomes of the test.
LONGEST_FREEZE_S = 150


class CannotMake(Exception):
    """This machine, or this user, cannot make the fault."""


def get(url: str) -> str:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as response:
        return str(response.read().decode())


class Host:
    """A broker, two agents, a simulated PLC, a viewer, and the site file for a bridge."""

    def __init__(self, lab: Lab) -> None:
        self.lab, self.port, self.plc_port = lab, lab.open_broker(), free_port()
        self.broker, self.disk = f"127.0.0.1:{self.port}", lab.folder / "disk"
        self.disk.mkdir()
        network = ROOT / "examples/two-stations.inp"
        site = (ROOT / "examples/rehearsal/site.toml").read_text().replace("../two-stations.inp", str(network))
        site = site.replace('"rehearsal"', '"two-stations"').replace("rehearsal = true", "")
        self.site = site.replace("round_s = 10", "round_s = 1").replace(":5020", f":{self.plc_port}")
        lab.start("plant", "--sim", "--serve-modbus", self.plc_port, "--pace", 10)
        wait_for(lambda: listens(self.plc_port), "the PLC")
        self.mqtt: list[object] = ["-h", "127.0.0.1", "-p", self.port]
        self.viewer = lab.start("mosquitto_sub", *self.mqtt, "-t", "isobar/+/monitor/#", "-F", "%U %t %p")

    def start(self, *before: object, **options: Any) -> Process:
        """Starts the agents and the bridge, each after the words `before`, and waits for its rounds."""
        broker = ["--broker", self.broker, "--connect-timeout", 0]
        for pump in ["west", "east"]:
            checkpoint = ["--checkpoint", self.disk / pump, "--checkpoint-interval", 0]
            self.lab.start(*before, "agent", "--id", pump, *broker, *checkpoint, **options)
        flags = ["--bridge", self.lab.write("site.toml", self.site), "--state-dir", self.disk / "state", "--http", 0]
        self.plant = self.lab.start(*before, "plant", *flags, *broker, **options)
        self.wait_for_agents()
        return self.plant

    def heard(self, topic: str) -> list[dict[str, Any]]:
        """The messages on a monitoring topic, each with the time at which it came as `came_s`."""
        found = re.findall(rf"(?m)^(\S+) isobar/two-stations/monitor/{topic} (.*)\n", self.viewer.out)
        return [json.loads(payload) | {"came_s": float(came_s)} for came_s, payload in found]

    def until(self, topic: str, holds: Callable[[dict[str, Any]], object], times: int = 1) -> None:
        """Waits for so many new messages in a row on a topic that meet a condition."""
        start = len(self.heard(topic))

        def has_come() -> bool:
            latest = self.heard(topic)[start:][-times:]
            return len(latest) == times and all(map(holds, latest))

        wait_for(has_come, lambda: (self.heard(topic)[-1:], self.plant.log))

    def wait_for_agents(self, rounds: int = 2) -> None:
        self.until("pump/west", lambda pump: pump["reason"] in ("agent", "no_flow"), rounds)

    def publish(self, topic: str, payload: str) -> None:
        self.lab.run("mosquitto_pub", *self.mqtt, "-t", topic, "-m", payload)

    def metrics(self) -> str:
        return get(self.plant.says(r"live page: (\S+)")[1] + "metrics")


@contextlib.contextmanager
def mounted(host: Host, *source: object) -> Iterator[None]:
    if not host.lab.works("mount", *source, host.disk):
        raise CannotMake("it needs the right to mount a file system")
    try:
        yield
    finally:
        host.lab.run("umount", "--lazy", host.disk)


@contextlib.contextmanager
def full_disk(host: Host, then: Callable[[], None] = lambda: None) -> Iterator[None]:
    """The state folder's disk is full at start-up"""
    with mounted(host, "-t", "tmpfs", "-o", "size=1m,nr_inodes=64", "none"):
        (host.disk / "filler").write_bytes(bytes(2**20))
        with contextlib.suppress(OSError):
            for number in range(64):
                (host.disk / f"filler{number}").touch()
        host.start()
        yield
        for filler in host.disk.glob("filler*"):
            filler.unlink()
        then()


@contextlib.contextmanager
def own_disk(host: Host) -> Iterator[None]:
    image = host.lab.folder / "disk.img"
    host.lab.run("/usr/sbin/mke2fs", "-q", "-t", "ext4", image, "32M")
    with mounted(host, "-o", "loop", image):
        yield


@contextlib.contextmanager
def frozen(host: Host) -> Iterator[None]:
    """Freezes the disk of `own_disk`. fsfreeze would stop any file system that holds the path."""
    source = host.lab.run("findmnt", "--noheadings", "--output", "SOURCE", "--mountpoint", host.disk).strip()
    backing = Path(f"/sys/block/{Path(source).name}/loop/backing_file").read_text().strip()
    if Path(backing) != (host.lab.folder / "disk.img").resolve():
        raise AssertionError(f"{host.disk} is not the test's own disk")
    # The timer holds the disk open, so it thaws no other even after an unmount.
    thaw = f"sleep {LONGEST_FREEZE_S}; /usr/sbin/fsfreeze --unfreeze ."
    timer = host.lab.start("sh", "-c", f'cd "$0" && echo armed >&2 && {{ {thaw}; }}', host.disk)
    timer.says("armed")
    if not host.lab.works("/usr/sbin/fsfreeze", "--freeze", host.disk):
        raise CannotMake("it needs the right to freeze a file system")
    try:
        yield
    finally:
        host.lab.run("/usr/sbin/fsfreeze", "--unfreeze", host.disk)


@contextlib.contextmanager
def stalled_disk(host: Host, then: Callable[[], None] = lambda: None) -> Iterator[None]:
    """The disk stalls, with the logs on it"""
    with own_disk(host):
        host.start("sh", "-c", f'exec "$@" 2>>"{host.disk}/log"', "sh")
        with frozen(host):
            # Each of these is logged, recorded and kept.
            host.publish("isobar/two-stations/setpoint/Hill", "27")
            yield
        then()


class NameServer:
    """Gives 127.0.0.1 for any name, or hears and never answers."""

    def __init__(self, is_dead: bool) -> None:
        self.is_dead, self.socket = is_dead, socket.socket(type=socket.SOCK_DGRAM)
        # A name server's port is fixed, so each has a loopback address of its own.
        self.address = "127.53." + ".".join(str(1 + byte % 254) for byte in os.urandom(2))
        try:
            self.socket.bind((self.address, 53))
        except PermissionError as error:
            raise CannotMake("it needs the right to use port 53") from error
        threading.Thread(target=self.serve, daemon=True).start()

    def serve(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                query, client = self.socket.recvfrom(512)
                question = query[12 : query.index(0, 12) + 5]
                wants_ipv4 = question[-4:-2] == b"\0\1"
                header = query[:2] + bytes([0x81, 0x80, 0, 1, 0, wants_ipv4, 0, 0, 0, 0])
                answer = bytes([0xC0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, 127, 0, 0, 1])
                if not self.is_dead:
                    self.socket.sendto(header + question + answer * wants_ipv4, client)

    def close(self) -> None:
        self.socket.close()


@contextlib.contextmanager
def dead_name_server(host: Host) -> Iterator[None]:
    """The first name server is dead, and then both are"""
    if not host.lab.works("unshare", "--mount", "true"):
        raise CannotMake("it needs the right to make a mount namespace")
    with contextlib.closing(NameServer(True)) as first, contextlib.closing(NameServer(False)) as second:
        config = host.lab.write("resolv.conf", f"nameserver {first.address}\nnameserver {second.address}\n")
        host.broker = f"broker.test:{host.port}"
        host.site = host.site.replace(f"127.0.0.1:{host.plc_port}", f"plc.test:{host.plc_port}")
        host.start("unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/resolv.conf && exec "$@"', config)
        second.is_dead = True
        # A client with the same id throws each off the broker, so each has to connect again.
        for identity in ["plant", "agent.west", "agent.east"]:
            host.lab.run("mosquitto_pub", *host.mqtt, "-i", f"{identity}@two-stations", "-t", "none", "-n")
        yield


class Clock:
    """The wall clock of the processes that are started after `words`."""

    def __init__(self, lab: Lab, setting: str = "+0") -> None:
        self.file = lab.folder / "clock"
        self.set(setting)
        library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
        self.words = ["env", f"LD_PRELOAD={library}", f"FAKETIME_TIMESTAMP_FILE={self.file}", "TZ=UTC"]
        self.words += ["FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1"]

    def set(self, setting: str) -> None:
        self.file.with_suffix(".new").write_text(setting + "\n")
        self.file.with_suffix(".new").replace(self.file)


class StampedSensor:
    """Puts the site's pressure on a topic, with a timestamp, twice a second."""

    def __init__(self, host: Host) -> None:
        self.offset_s, self.sent = 0.0, 0
        point = 'sensor = { topic = "hill", json_path = "v", time_path = "t", unit = "m", max_age_s = 5 }'
        host.site = re.sub(r"\[node.sensor\].*?16\]", point, host.site, flags=re.S)
        self.client = host.lab.start("mosquitto_pub", *host.mqtt, "-t", "hill", "-l", stdin=subprocess.PIPE, bufsize=0)
        threading.Thread(target=self.send, daemon=True).start()

    def send(self) -> None:
        with contextlib.suppress(OSError, ValueError):
            while self.client.stdin and self.client.poll() is None:
                self.sent += 1
                reading = {"v": 25 + self.sent % 7 / 100, "t": time.time() + self.offset_s}
                self.client.stdin.write(json.dumps(reading).encode() + b"\n")
                time.sleep(0.5)


@contextlib.contextmanager
def clock_step(host: Host, step_s: int) -> Iterator[None]:
    clock, _ = Clock(host.lab), StampedSensor(host)
    host.start(*clock.words)
    clock.set(f"{step_s:+}")
    yield


def clock_back(host: Host) -> contextlib.AbstractContextManager[None]:
    """The clock steps back an hour"""
    return clock_step(host, -3600)


def clock_forward(host: Host) -> contextlib.AbstractContextManager[None]:
    """The clock steps forward an hour"""
    return clock_step(host, 3600)


@contextlib.contextmanager
def idle_connections(host: Host) -> Iterator[None]:
    """1,100 idle connections to the page"""
    plant, most = host.start(), resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.prlimit(plant.pid, resource.RLIMIT_NOFILE, (1024, 1024))
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    port = int(plant.says(r"live page: http://127.0.0.1:(\d+)")[1])
    with contextlib.ExitStack() as connections:
        for number in range(1100):
            connection = connections.enter_context(socket.create_connection(("127.0.0.1", port), timeout=30))
            connection.sendall(b"GET / HTTP/1.1\r\n" * (number % 2))
        yield


def plug_in(host: Host) -> Process:
    """A serial port with a meter behind it that never answers. Killing it unplugs it."""
    return host.lab.start("socat", "-u", f"pty,raw,echo=0,link={host.lab.folder}/ttyUSB0", "-")


@contextlib.contextmanager
def late_adapter(host: Host) -> Iterator[None]:
    """A serial adapter comes late, and is unplugged"""
    host.site += f'\n[[device]]\nid = "meter"\nrtu = "{host.lab.folder}/ttyUSB0"\nparity = "none"\ntimeout_s = 0.1\n'
    host.site = host.site.replace('power   = { device = "plc", unit_id = 2', 'power = { device = "meter", unit_id = 2')
    host.start()
    adapter = plug_in(host)
    wait_for(lambda: adapter.out_path.stat().st_size, "a request")
    adapter.terminate()
    adapter.wait()
    adapter = plug_in(host)
    yield
    wait_for(lambda: adapter.out_path.stat().st_size, "a request")


FAULTS: list[Callable[[Host], contextlib.AbstractContextManager[None]]]
FAULTS = [full_disk, stalled_disk, dead_name_server, clock_back, clock_forward, idle_connections, late_adapter]
