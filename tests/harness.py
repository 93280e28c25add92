"""Real processes and brokers on loopback, for the tests and the benchmarks."""

import csv
import json
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
MOSQUITTO = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
T = TypeVar("T")


def wait_for(condition: Callable[[], T | None], what: object = "", limit_s: float = 60) -> T:
    """Polls until the condition gives something true. The limit only turns a hang into a failure."""
    give_up = time.monotonic() + limit_s
    while not (found := condition()):
        if time.monotonic() > give_up:
            raise TimeoutError(f"gave up waiting: {what() if callable(what) else what}")
        time.sleep(0.02)
    return found


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def free_ports(count: int) -> int:
    """The first of so many free ports in a row. They lie under those that the kernel hands out."""
    while True:
        first = random.SystemRandom().randrange(10_000, 30_000)
        if not any(listens(port) for port in range(first, first + count)):
            return first


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def rows(folder: Path, name: str = "rounds.csv") -> list[dict[str, str]]:
    text = (folder / name).read_text() if (folder / name).exists() else ""
    return list(csv.DictReader(text[: text.rfind("\n") + 1].splitlines()))


def resident_kb(pid: int) -> int:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0])


class Process(subprocess.Popen[bytes]):
    """A process whose output goes to files."""

    def __init__(self, command: list[str], stem: Path, **options: Any) -> None:
        self.out_path, self.log_path = stem.with_suffix(".out"), stem.with_suffix(".log")
        with self.out_path.open("wb") as out, self.log_path.open("wb") as log:
            super().__init__(command, stdout=out, stderr=log, start_new_session=True, **options)

    @property
    def out(self) -> str:
        return self.out_path.read_text()

    @property
    def log(self) -> str:
        return self.log_path.read_text()

    def says(self, pattern: str) -> re.Match[str]:
        """Waits for the log to match."""
        wait_for(lambda: re.search(pattern, self.log) or self.poll() is not None, lambda: f"{pattern} in {self.log}")
        found = re.search(pattern, self.log)
        if not found:
            raise AssertionError(f"it ended without saying {pattern}: {self.log}")
        return found

    def finish(self, limit_s: float = 300) -> str:
        """Waits for it to succeed, and returns its output."""
        if self.wait(limit_s) != 0:
            raise AssertionError(f"{self.args!r} failed: {self.log}")
        return self.out

    def json(self) -> Any:
        return json.loads(self.finish())

    def stop(self) -> str:
        self.terminate()
        return self.finish()

    def signal_all(self, number: int) -> None:
        """Signals it, and all that it has started."""
        os.killpg(self.pid, number)

    def crash(self) -> None:
        self.kill()
        self.wait()


class Lab:
    """A folder, and the processes that run in it. Leaving it kills them all."""

    def __init__(self, folder: Path, binaries: Path) -> None:
        self.folder, self.binaries = folder, binaries
        self.processes: list[Process] = []

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *_: object) -> None:
        for process in reversed(self.processes):
            if process.poll() is None:
                process.signal_all(signal.SIGKILL)
                process.wait()

    def works(self, *command: object) -> bool:
        return self.start(*command).wait(120) == 0

    def start(self, *command: object, env: dict[str, str] | None = None, **options: Any) -> Process:
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("ISOBAR_")}
        ours = {"PATH": f"{self.binaries}:{os.environ['PATH']}", "TMPDIR": str(self.folder)}
        stem = self.folder / f"{len(self.processes)}-{Path(str(command[0])).stem}"
        environment = inherited | ours | (env or {})
        self.processes.append(Process(list(map(str, command)), stem, cwd=self.folder, env=environment, **options))
        return self.processes[-1]

    def run(self, *command: object) -> str:
        return self.start(*command).finish()

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text)
        return self.folder / name

    def mosquitto(self, config: Path, port: int) -> Process:
        broker = self.start(MOSQUITTO, "-c", config)
        broker.says("running")
        wait_for(lambda: listens(port), "the broker")
        return broker

    def open_broker(self, port: int = 0) -> int:
        """Mosquitto with no TLS and no ACL. Returns its port."""
        port = port or free_port()
        config = f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nmax_queued_messages 10000\n"
        self.mosquitto(self.write(f"open-{port}.conf", config), port)
        return port

    def provision(self, *arguments: object, out: str = "site") -> tuple[Path, int]:
        """A provisioned folder, and its broker's port."""
        port = free_port()
        self.run("plant", "provision", *arguments, "--out", out, "--host", "127.0.0.1", "--port", port)
        return self.folder / out, port
