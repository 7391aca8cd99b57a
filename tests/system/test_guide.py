"""Rehearses docs/commissioning.md, word for word.

Each `toml` block is merged into x.toml. Each command of a `console` block is run, and must print
the lines shown under it, in which `…` stands for anything. The `sh` blocks set up the PC itself.
"""

import json
import os
import re
import subprocess
import tomllib

from conftest import PROGRAM, ROOT, eventually

GUIDE = (ROOT / "docs/commissioning.md").read_text()
# What the guide calls the place where the virtual slider starts.
START_M = 0.1


def to_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {to_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(to_toml, value)) + "]"
    return json.dumps(value)


def shows(output, lines):
    patterns = (".*".join(map(re.escape, line.split("…"))) for line in lines)
    return all(re.search(f"^{pattern}$", output, re.MULTILINE) for pattern in patterns)


class Reader:
    """Somebody with two terminals and an editor."""

    def __init__(self, directory, namespace):
        self.directory, self.shell, self.daemon = directory, [*namespace, "bash", "-c"], None
        path = f"{PROGRAM.parent}:{os.environ['PATH']}"
        self.options = {"cwd": directory, "env": {"PATH": path}, "stderr": subprocess.STDOUT}

    def edit(self, block):
        file = self.directory / "x.toml"
        config = tomllib.loads(file.read_text())
        for table, keys in tomllib.loads(block).items():
            config.setdefault(table, {}).update(keys)
        file.write_text("".join(f"{name} = {to_toml(keys)}\n" for name, keys in config.items()))

    def run(self, command, lines=()):
        done = subprocess.run(
            [*self.shell, command], stdout=subprocess.PIPE, text=True, timeout=120, **self.options
        )
        print(f"$ {command}\n{done.stdout}")
        assert (done.returncode != 0) == any(line.startswith("error") for line in lines), command
        assert shows(done.stdout, lines), command
        return done.stdout

    def serve(self, command, lines):
        self.end_daemon()
        log = self.directory / "log"
        with log.open("w") as file:
            self.daemon = subprocess.Popen([*self.shell, command], stdout=file, **self.options)
        ready = [*lines, "… listening …"]
        eventually(lambda: self.daemon.poll() is not None or shows(log.read_text(), ready))
        assert self.daemon.poll() is None, log.read_text()
        self.pass_time(0.1)

    def pass_time(self, seconds):
        """On the virtual drive's clock, which a loaded host holds back."""

        def now_s():
            return self.get("status")["bus"]["time_s"]

        end_s = now_s() + seconds
        eventually(lambda: now_s() >= end_s)

    def get(self, route):
        command = [*self.shell, f"curl -sf localhost:7402/v1/{route}"]
        return json.loads(subprocess.check_output(command, **self.options))

    def type(self, command, *lines):
        if command.startswith("stillpoint serve"):
            return self.serve(command, lines)
        command, _, seconds = command.partition(" && sleep ")
        self.run(command, lines)
        if seconds:
            self.pass_time(float(seconds))

    def end_daemon(self):
        if self.daemon:
            self.daemon.terminate()
            self.daemon.wait()


def test_the_guide_leads_to_a_fast_move_that_ends_still(tmp_path, namespace):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    reader = Reader(tmp_path, namespace)
    try:
        for kind, block in re.findall(r"^```(toml|console)\n(.*?)^```", GUIDE, re.M | re.S):
            if kind == "toml":
                reader.edit(block)
            else:
                for entry in re.split(r"^\$ ", block, flags=re.M)[1:]:
                    reader.type(*entry.splitlines())

        # The true machine agrees on the zero, the scale, the direction and the stillness.
        truth, (still, plain) = reader.get("sim"), reader.get("moves")
        assert abs(START_M + truth["position_m"] - still["to_m"]) < 1e-6
        assert truth["ringing_m"] < 0.5e-6 < 10e-6 < plain["measured_residual_m"]
        assert still["duration_s"] < 0.3
    finally:
        reader.end_daemon()
