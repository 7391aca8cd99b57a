"""Runs the release build, or STILLPOINT_PROGRAM, on the virtual drive and free loopback ports."""

import json
import os
import re
import subprocess
import time
import urllib.request
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = ROOT / os.environ.get("STILLPOINT_PROGRAM", "target/release/stillpoint")
MACHINE = (ROOT / "config/pick-and-place.toml").read_text().split("[axis]")[0]

GANTRY = re.sub(r"\[http\]\n.*\n", "", (ROOT / "config/gantry.toml").read_text())


def output_of(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def eventually(probe):
    deadline = time.monotonic() + 120
    while not (found := probe()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return found


class Daemon:
    def __init__(self, directory, settings, http_settings, command, machine):
        config = directory / "config.toml"
        config.write_text(f"{machine}[http]\nlisten = '127.0.0.1:0'\n{http_settings}\n{settings}")
        self.log = directory / "log"
        with self.log.open("w") as log:
            self.process = subprocess.Popen([*command, "serve", "--config", config], stderr=log)

    def address(self, interface):
        def find():
            assert self.process.poll() is None, self.log.read_text()
            return re.search(rf"listening.* {interface}=(\S+)\s", self.log.read_text())

        return eventually(find)[1]

    @property
    def url(self):
        return f"http://{self.address('http')}"

    def request(self, route, body=None, method=None):
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"{self.url}/v1/{route}", data, method=method)
        with urllib.request.urlopen(request) as answer:
            return json.load(answer)


@pytest.fixture
def start_daemon(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    started = []

    def start(
        settings="", http_settings="", command=(PROGRAM,), directory=tmp_path, machine=MACHINE
    ):
        started.append(Daemon(directory, settings, http_settings, command, machine))
        return started[-1]

    yield start
    for daemon in started:
        daemon.process.kill()
        daemon.process.wait()


@pytest.fixture
def namespace():
    """The prefix of a command that runs in a new network namespace with a veth pair."""
    name = f"stillpoint-unit-{os.getpid()}"
    output_of("ip", "netns", "add", name)
    try:
        for change in [
            "add main type veth peer name drive",
            "set main up",
            "set drive up",
            "set lo up",
        ]:
            output_of("ip", "-n", name, "link", *change.split())
        yield ["ip", "netns", "exec", name]
    finally:
        output_of("ip", "netns", "delete", name)
