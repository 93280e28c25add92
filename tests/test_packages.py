"""Installed copies, run outside the checkout, and the systemd units."""

import os
import shutil
import socket
import subprocess

from harness import ROOT, TARGET


def runs_the_main_job(lab, folder):
    command = [folder / "plant", "--sim", "--local", "--rounds", 300, "--json"]
    summary = lab.start(*command, env={"PATH": "/usr/bin:/bin"}).json()
    return summary["actions"]["accepted"] == 600 and summary["within_2m_pct"] > 90


def test_cargo_install_from_a_git_url(lab):
    # A repository of the files as they are now. A fixed path and date let cargo reuse its build.
    source = TARGET / "install-source"
    shutil.rmtree(source, ignore_errors=True)
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns("target", "runs", ".*", "__pycache__", "docs", "*.md", "*.py")
    )
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    dates = {f"GIT_{who}_DATE": "2026-01-01T00:00:00Z" for who in ["AUTHOR", "COMMITTER"]}
    for step in [["init", "-q"], ["add", "."], ["commit", "-qm", "test"]]:
        subprocess.run(git + step, check=True, env=os.environ | dates)
    # Cargo takes a git checkout for unchanged, and would install whatever it built for an older one.
    edited = max(path.stat().st_mtime for path in source.rglob("*.rs"))
    for stamp in (TARGET / "debug/.fingerprint").glob("isobar-*/invoked.timestamp"):
        if stamp.stat().st_mtime < edited:
            shutil.rmtree(stamp.parent)
    install = ["cargo", "install", "--git", f"file://{source}", "--locked", "--debug", "--target-dir", TARGET]
    lab.start(*install, "--root", "installed", "isobar-plant", "isobar-agent").finish(limit_s=3000)
    assert runs_the_main_job(lab, lab.folder / "installed/bin")


def test_the_debs_run_the_main_job_and_their_units_verify(lab, binaries):
    agent, plant = lab.run(ROOT / "deploy/package", "debs", binaries).split()
    assert "usr/bin/plant" not in lab.run("dpkg-deb", "-c", agent) and "libc6" in lab.run("dpkg-deb", "-f", plant)
    for package in [agent, plant]:
        lab.run("dpkg-deb", "-x", package, "root")
    assert runs_the_main_job(lab, lab.folder / "root/usr/bin")

    for shipped in (lab.folder / "root/lib/systemd/system").iterdir():
        unit = lab.write(shipped.name, shipped.read_text().replace("/usr/bin/", f"{lab.folder}/root/usr/bin/"))
        verify = lab.start("systemd-analyze", "verify", "--man=no", unit)
        assert verify.finish() + verify.log == ""
        assert "OK" in lab.run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit).splitlines()[-1]


def test_both_programs_tell_systemd_that_they_are_ready_alive_and_stopping(lab):
    broker = f"127.0.0.1:{lab.open_broker()}"
    for program in [["agent", "--id", "west"], ["plant", "--sim", "--pace", 100]]:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            name = f"isobar-test-{os.getpid()}-{program[0]}"
            systemd.bind(f"/tmp/{name}")
            systemd.settimeout(30)
            # As under systemd, the watchdog's pid is that of the program itself.
            script = 'WATCHDOG_PID=$$ exec "$@"'
            environment = {"NOTIFY_SOCKET": f"/tmp/{name}", "WATCHDOG_USEC": "300000"}
            try:
                service = lab.start("sh", "-c", script, "sh", *program, "--broker", broker, env=environment)
                assert [systemd.recv(99) for _ in range(4)] == [b"READY=1\n"] + [b"WATCHDOG=1\n"] * 3
                service.terminate()
                while systemd.recv(99) != b"STOPPING=1\n":
                    pass
                service.finish()
            finally:
                os.remove(f"/tmp/{name}")
