"""The packages under a live systemd: in a container, and for a USB adapter in a virtual machine."""

import fcntl
import json
import os
import platform
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
from bridging import REHEARSAL
from harness import ROOT, TARGET, rows, wait_for
from plc import Plc

pytestmark = pytest.mark.system

RELEASE = "35f0915"
CACHE = TARGET / "system"
UNITS = ["isobar-plant", "isobar-agent@west", "isobar-agent@east"]
FLAGS = 'PLANT_FLAGS="--bridge /etc/isobar/site.toml --http 8080"\n'
PLC_UNIT = "[Service]\nExecStart=/opt/plc --sim --serve-modbus 5020 --pace 10\n[Install]\nWantedBy=multi-user.target\n"


def cached(name, make):
    """A folder that is made once, and kept for later runs."""
    CACHE.mkdir(exist_ok=True)
    with open(CACHE / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (CACHE / name).exists():
            shutil.rmtree(CACHE / f"{name}.new", ignore_errors=True)
            make(CACHE / f"{name}.new")
            (CACHE / f"{name}.new").rename(CACHE / name)
    return CACHE / name


@pytest.fixture
def root(lab):
    """A fresh Debian 12, with the packages of this tree in /root/new."""
    if os.geteuid() != 0 or platform.machine() != "x86_64" or not lab.works("unshare", "--mount", "--pid", "true"):
        pytest.skip("a live systemd needs root, an x86-64 machine, and the right to make namespaces")
    packages = "systemd,systemd-sysv,dbus,udev,mosquitto,linux-image-amd64,initramfs-tools"
    bootstrap = ["debootstrap", "--variant=minbase", f"--include={packages}", "bookworm"]
    debian = cached("debian", lambda folder: lab.start(*bootstrap, folder).finish(3000))
    lab.run("cp", "-a", debian, "root")
    lab.write("root/etc/hosts", "127.0.0.1 localhost\n")
    lab.run(ROOT / "deploy/package", "root/root/new", lab.binaries)
    yield lab.folder / "root"
    for machine in lab.processes:
        if machine.args[0] in ("systemd-nspawn", "qemu-system-x86_64"):
            machine.terminate()
            machine.wait(180)
    shutil.rmtree(lab.folder / "root")


@pytest.fixture
def released(lab):
    """The last release's packages, built by its own script."""
    if subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=ROOT).returncode != 0:
        pytest.skip(f"this copy lacks the history back to {RELEASE}")

    def unpack(folder):
        folder.mkdir()
        lab.run("sh", "-ec", f'git -C "$0" archive {RELEASE} | tar -xC "$1"', ROOT, folder)

    def build(folder):
        script, target = cached("source", unpack) / "deploy/package", str(CACHE / "target")
        lab.start(script, folder, env={"CARGO_TARGET_DIR": target}).finish(3000)

    return cached(RELEASE, build)


def manual_steps(heading):
    """The commands under a heading of the manual, as root runs them."""
    section = (ROOT / "docs/deploy.md").read_text().split(f"\n## {heading}\n")[1]
    return re.search(r"```sh\n(.*?)```", section, re.S)[1].replace("sudo ", "").replace("apt-get ", "apt-get -y ")


class Container:
    """The broker's, the plant's and both pumps' hosts in one, with a simulated PLC."""

    def __init__(self, lab, root):
        self.lab, self.root, self.site = lab, root, root / "root/site"
        shutil.copy(lab.binaries / "plant", root / "opt/plc")
        (root / "etc/systemd/system/plc.service").write_text(PLC_UNIT)
        site = REHEARSAL.replace("rehearsal = true", "").replace("round_s = 10", "round_s = 1")
        self.zone = lab.write("zone.toml", site.replace("min_flow_lps", "#"))
        self.boot()

    def boot(self):
        options = ["--boot", "--private-network", "--register=no", "--keep-unit", "--console=passive"]
        self.nspawn = self.lab.start("systemd-nspawn", *options, "--directory", self.root)
        children = Path(f"/proc/{self.nspawn.pid}/task/{self.nspawn.pid}/children")

        def has_booted():
            if self.nspawn.poll() is not None:
                pytest.skip(f"systemd-nspawn cannot run here: {self.nspawn.log}")
            self.pid = [*children.read_text().split(), 0][0]
            # Until the child is the container's systemd, a command would run on this machine.
            is_inside = self.pid and Path(f"/proc/{self.pid}/root/opt/plc").exists()
            return is_inside and self.inside("systemctl is-system-running --wait").stdout.strip() == "running"

        wait_for(has_booted, "the boot", 180)

    def inside(self, script):
        command = ["nsenter", "--target", self.pid, "--all", "env", "-i", "PATH=/usr/sbin:/usr/bin", "sh", "-ec"]
        return subprocess.run([*command, script], capture_output=True, text=True, timeout=180)

    def run(self, script):
        done = self.inside(script)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def provision(self, plant, *flags):
        self.lab.run(plant, "provision", self.zone, "--out", self.site, "--host", "localhost", *flags)

    def install(self, packages):
        for path in [*packages.glob("*.deb"), self.zone]:
            shutil.copy(path, self.site)
        pumps = [manual_steps("3. Each pump").replace("west", pump) for pump in ["west", "east"]]
        plant = re.sub(r'PLANT_FLAGS="[^"]*"', FLAGS.strip(), manual_steps("4. The plant"))
        (self.root / "etc/isobar").mkdir(exist_ok=True)
        shutil.copy(ROOT / "examples/two-stations.inp", self.root / "etc/isobar")
        steps = ["systemctl enable --now plc", "cd /root/site", manual_steps("2. The broker"), *pumps, plant]
        self.run("\n".join(steps))

    def show(self, unit, name):
        return self.run(f"systemctl show --value --property={name} {unit}").strip()

    def log(self, unit):
        return self.run(f"journalctl --no-pager --output=cat --unit={unit}")

    def until(self, west="agent", east="agent"):
        """Waits for a round with these reasons, and returns the plant's status."""

        def status():
            found = json.loads(
                self.inside("plant status --json --config /root/site/monitor/monitor.toml").stdout or "{}"
            )
            reasons = [pump["reason"] for pump in found.get("pump", [])]
            return found.get("state") == "online" and reasons == [east, west] and found

        return wait_for(status, lambda: self.log("'isobar*'"), 120)

    def restarts_after(self, signal):
        before = {unit: self.show(unit, "MainPID") for unit in UNITS}
        self.run(f"systemctl kill --kill-whom=main --signal={signal} {' '.join(UNITS)}")
        for unit, pid in before.items():
            wait_for(lambda unit=unit, pid=pid: self.show(unit, "MainPID") not in (pid, "0"), unit, 240)
        self.until()


def test_the_packages_are_installed_killed_hung_rebooted_revoked_and_removed(lab, root):
    host = Container(lab, root)
    host.provision("plant")
    host.install(root / "root/new")
    host.until()
    assert [host.show(unit, "NRestarts") for unit in UNITS] == ["0"] * 3

    host.restarts_after("KILL")
    assert "resumed from" in host.log(UNITS[1])
    host.restarts_after("STOP")
    assert all("Watchdog timeout" in host.log(unit) for unit in UNITS)

    before = host.until()["plant"]["run"]
    host.inside("systemctl reboot")
    host.nspawn.wait(180)
    host.boot()
    assert host.until()["plant"]["run"] != before

    host.provision("plant", "--revoke", "east")
    host.run(f"cd /root/site\n{manual_steps('2. The broker')}")
    host.until(east="fallback_agent")
    assert "our certificate is revoked" in host.log(UNITS[2])
    host.run("cp -rT /root/site/east /etc/isobar/east && systemctl restart isobar-agent@east")
    host.until()

    host.run("apt-get -y remove isobar-plant isobar-agent")
    assert [host.show(unit, "ActiveState") for unit in UNITS] == ["inactive"] * 3
    assert len(list((root / "var/lib/private/isobar-plant/runs").rglob("rounds.csv"))) == 4


def test_an_upgrade_from_the_last_release_restarts_all_and_keeps_what_was_stored(lab, root, released):
    host, state = Container(lab, root), root / "var/lib/private/isobar-plant"
    lab.run("dpkg-deb", "--extract", next(released.glob("isobar-plant*")), "old")
    host.provision(lab.folder / "old/usr/bin/plant")
    host.install(released)
    assert "dropped_rows" not in host.until()["plant"]
    (state / "setpoints.json").write_text('{"version": 1, "setpoints_m": {"Hill": 27}}')
    earlier = rows(state / "runs")

    host.run(f"cd /root/new\n{manual_steps('Upgrading')}")
    wait_for(lambda: "dropped_rows" in host.until()["plant"])
    assert "the operator's set point of 27 m is in force" in host.log(UNITS[0])
    assert all("resumed from" in host.log(unit) for unit in UNITS[1:])
    assert rows(state / "runs")[: len(earlier)] == earlier and "set aside" not in host.log("'isobar*'")


def test_a_usb_adapter_that_comes_after_the_unit_is_used_and_again_once_replugged(lab, root):
    folder, _ = lab.provision()
    lab.run("dpkg-deb", "--extract", next(root.glob("root/new/isobar-plant*")), "unpacked")
    shutil.copy(lab.folder / "unpacked/usr/bin/plant", root / "usr/bin")
    shutil.copy(lab.folder / "unpacked/lib/systemd/system/isobar-plant.service", root / "lib/systemd/system")
    shutil.copytree(folder / "plant", root / "etc/isobar/plant")
    shutil.copy(ROOT / "examples/two-stations.inp", root / "etc/isobar")
    site = REHEARSAL.replace('tcp = "127.0.0.1:5020"', 'rtu = "/dev/ttyUSB0"\nparity = "none"')
    (root / "etc/isobar/site.toml").write_text(site.replace("round_s = 10", "round_s = 2"))
    (root / "etc/default/isobar-plant").write_text(FLAGS)
    lab.run("/usr/sbin/mke2fs", "-q", "-t", "ext4", "-d", root, "disk.img", "2G")
    kernel = (
        "root=/dev/vda rw console=ttyS0 quiet systemd.journald.forward_to_console systemd.wants=isobar-plant.service"
    )
    machine = ["-m", 1024, "-display", "none", "-nic", "none", "-serial", "stdio", "-device", "qemu-xhci"]
    machine += ["-kernel", next(root.glob("boot/vmlinuz*")), "-initrd", next(root.glob("boot/initrd*"))]
    machine += ["-append", kernel, "-drive", "file=disk.img,format=raw,if=virtio"]
    qemu = lab.start("qemu-system-x86_64", *machine, "-monitor", "unix:monitor,server,nowait", stdin=subprocess.DEVNULL)

    def says(text, times):
        wait_for(lambda: qemu.out.count(text) >= times, lambda: qemu.out[-3000:] + qemu.log, 600)

    says("No such file or directory", 1)
    with socket.socket(socket.AF_UNIX) as monitor:
        monitor.connect(os.path.relpath(lab.folder / "monitor"))
        for turn in range(2):
            lab.start("socat", f"pty,raw,echo=0,link=drives{turn}", f"unix-listen:wire{turn}")
            wait_for((lab.folder / f"wire{turn}").exists)
            with Plc(serial_port=lab.folder / f"drives{turn}") as plc:
                monitor.sendall(f"chardev-add socket,id=wire{turn},path=wire{turn}\n".encode())
                monitor.sendall(f"device_add usb-serial,id=adapter{turn},chardev=wire{turn}\n".encode())
                wait_for(lambda plc=plc: len(plc.pressures) > 5 and plc.writes, lambda: qemu.out[-3000:], 300)
                alarms = qemu.out.count("WARN alarm sensor")
                monitor.sendall(f"device_del adapter{turn}\n".encode())
                says("WARN alarm sensor", alarms + 1)
    assert qemu.out.count(" begins (bridge)") == 1
    (lab.folder / "disk.img").unlink()
