"""The units, and both ways to install."""

import os
import re
import shutil
import subprocess
import tempfile
import urllib.parse
from pathlib import Path

import pytest
from conftest import PROGRAM, ROOT, eventually, output_of

UNITS = sorted((ROOT / "systemd").glob("*.service"))
NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "--no-new-privs"]


@pytest.fixture
def public_directory():
    """A directory outside the checkout that an unprivileged user can read."""
    with tempfile.TemporaryDirectory() as directory:
        os.chmod(directory, 0o755)
        yield Path(directory)


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_the_unit_is_sandboxed(unit, tmp_path):
    instance = shutil.copy(unit, tmp_path / unit.name.replace("@", "@x"))
    report = output_of("systemd-analyze", "security", "--offline=true", instance)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.1


def test_the_two_units_differ_only_in_their_names():
    def settings(unit):
        lines = unit.read_text().replace("%i", "stillpoint").splitlines()
        return [line for line in lines if not line.startswith(("#", "Description"))]

    assert settings(UNITS[0]) == settings(UNITS[1])


def test_the_units_capabilities_are_enough_for_an_unprivileged_user(
    start_daemon, namespace, public_directory
):
    names = re.search(r"AmbientCapabilities=(.*)", UNITS[0].read_text())[1].lower().split()
    granted = ",".join(["-all", *(name.replace("cap_", "+") for name in names)])
    capabilities = [f"--{kind}={granted}" for kind in ["inh-caps", "ambient-caps", "bounding-set"]]
    program = shutil.copy(PROGRAM, public_directory)
    settings = (
        "[bus]\ninterface = 'main'\ncycle_us = 4000\nmax_lost_frames = 500\n"
        "[axis]\ntravel_min_m = 0\ntravel_max_m = 0.5\n[drive]\ncounts_per_m = 1e8\n"
        "[modbus]\nlisten = '127.0.0.1:502'\n"
    )
    drive = subprocess.Popen([*namespace, program, "sim", "--interface", "drive"])
    try:
        command = [*namespace, *NOBODY, *capabilities, program]
        daemon = start_daemon(settings, command=command, directory=public_directory)
        eventually(lambda: "state=disabled" in daemon.log.read_text())
        assert "standstill" in output_of(*namespace, program, "enable", "--url", daemon.url)
        assert daemon.address("modbus") == "127.0.0.1:502"

        process = Path(f"/proc/{daemon.process.pid}")
        status = (process / "status").read_text()
        assert re.search(r"Uid:\s+65534", status)
        assert int(re.search(r"CapEff:\s+(\w+)", status)[1], 16).bit_count() == len(names) == 4
        assert int(re.search(r"VmLck:\s+(\d+)", status)[1]) > 0
        policies = [os.sched_getscheduler(int(task.name)) for task in (process / "task").iterdir()]
        assert [policy & ~os.SCHED_RESET_ON_FORK for policy in policies].count(os.SCHED_FIFO) == 1
    finally:
        drive.kill()
        drive.wait()


@pytest.mark.parametrize("argument", ["--config=missing.toml", "--unknown"])
@pytest.mark.parametrize("is_journal", [True, False])
def test_a_fatal_error_has_the_journals_error_priority(argument, is_journal, tmp_path):
    log = tmp_path / "log"
    with log.open("w") as stderr:
        stream = log.stat() if is_journal else tmp_path.stat()
        environment = {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}", "RUST_LOG": "off"}
        ended = subprocess.run([PROGRAM, "serve", argument], stderr=stderr, env=environment)
    assert ended.returncode == 2
    assert log.read_text().startswith("<3>error: " if is_journal else "error: ")


def assert_the_demo_runs(program, directory):
    assert "finds the change by itself" in output_of(*NOBODY, program, "demo", cwd=directory)


def test_the_package_is_whole_and_starts_nothing(public_directory):
    [package] = (ROOT / "target/debian").glob("stillpoint_*.deb")
    output_of("dpkg-deb", "--raw-extract", package, public_directory / "root")
    root = public_directory / "root"
    for path in [
        "lib/systemd/system/stillpoint.service",
        "lib/systemd/system/stillpoint@.service",
        "share/man/man1/stillpoint.1.gz",
        "share/bash-completion/completions/stillpoint",
        "share/fish/vendor_completions.d/stillpoint.fish",
        "share/zsh/vendor-completions/_stillpoint",
    ]:
        assert (root / "usr" / path).stat().st_size > 0, path
    assert not {"preinst", "postinst"} & {script.name for script in (root / "DEBIAN").iterdir()}
    assert_the_demo_runs(root / "usr/bin/stillpoint", public_directory)


def test_cargo_installs_it_from_a_git_url(public_directory):
    url = f"file://{urllib.parse.quote(str(ROOT))}"
    output_of(
        *["cargo", "install", "--quiet", "--locked", "--git", url, "--root", public_directory],
        # The package has tried the release profile, whose build takes many minutes.
        *["--debug", "--config", "profile.dev.opt-level=0"],
        cwd=public_directory,
    )
    assert_the_demo_runs(public_directory / "bin/stillpoint", public_directory)
