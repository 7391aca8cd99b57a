"""Clients that share no code with the daemon."""

import itertools
import json
import subprocess
import sys
import urllib.request

import pytest
from conftest import GANTRY, ROOT, eventually
from openapi_spec_validator import validate
from prometheus_client.openmetrics.parser import text_string_to_metric_families
from pymodbus.client import ModbusTcpClient

BUSY, DONE, ABORTED, ERROR = 1, 2, 4, 8
ENABLE, DISABLE, RESET, HOME, MOVE_TO, MOVE_BY, HALT, STOP, JOG, SPRING, FREQUENCY, IDENTIFY = (
    range(1, 13)
)
RELEASE = 13
INT32 = ModbusTcpClient.DATATYPE.INT32


class Plc:
    def __init__(self, daemon, word_order):
        host, port = daemon.address("modbus").split(":")
        self.client = ModbusTcpClient(host, port=int(port), timeout=60)
        assert self.client.connect()
        self.order = {"high_first": "big", "low_first": "little"}[word_order]
        self.number = 0

    def value(self, address):
        words = self.client.read_input_registers(address, count=2).registers
        return self.client.convert_from_registers(words, INT32, word_order=self.order)

    def start(self, command, position=0, velocity=0, spring=(0, 0), method=0, mode=0):
        """Uses functions 6, 16 and 23, and returns the result that the last of them read."""
        self.number += 1
        values = [position, velocity, 0, 0, *spring]
        words = self.client.convert_to_registers(values, INT32, word_order=self.order)
        assert not self.client.write_register(101, 0).isError()
        block = [command, self.number, method, mode, *words]
        assert not self.client.write_registers(102, block).isError()
        return self.client.readwrite_registers(
            read_address=7, read_count=3, write_address=101, values=[1]
        ).registers

    def run(self, command, **parameters):
        assert self.start(command, **parameters)[1] == self.number

        def ending():
            progress, _, error = self.client.read_holding_registers(7, count=3).registers
            return progress != BUSY and (progress, error)

        return eventually(ending)

    def state(self):
        return self.client.read_holding_registers(4).registers[0]


@pytest.mark.parametrize("word_order", ["high_first", "low_first"])
def test_pymodbus_runs_every_command(start_daemon, word_order):
    daemon = start_daemon(f"[modbus]\nlisten = '127.0.0.1:0'\nword_order = '{word_order}'")
    plc = Plc(daemon, word_order)
    assert plc.value(0) == 0x12345678
    assert plc.run(MOVE_TO, position=1) == (ERROR, 21)
    assert plc.run(ENABLE) == (DONE, 0)
    assert plc.run(HOME) == (ERROR, 8)

    assert plc.run(MOVE_TO, position=1_280_000) == (DONE, 0)
    assert plc.run(MOVE_BY, position=-1_500_000, method=4) == (DONE, 0)
    assert daemon.request("moves")[0]["method"] == "zv"
    assert plc.run(JOG, position=10_000) == (DONE, 0)
    assert plc.value(10) == -210_000

    assert plc.run(SPRING, spring=(12_000_000, 4_000_000)) == (DONE, 0)
    assert daemon.request("resonance")["damping_ns_per_m"] == 4000
    assert plc.run(FREQUENCY, spring=(25_000, 30_000)) == (DONE, 0)
    assert plc.value(16) == 25_000
    assert plc.run(FREQUENCY, spring=(24_000, 0)) == (DONE, 0)
    assert daemon.request("resonance")["damping_ratio"] == pytest.approx(0.03)
    assert plc.run(IDENTIFY) == (DONE, 0)
    assert abs(plc.value(16) - 26_891) < 30

    assert plc.start(MOVE_TO, position=4_000_000, velocity=1000)[0] == BUSY
    assert plc.run(MOVE_TO, position=0, mode=1) == (DONE, 0)
    assert plc.start(MOVE_TO, position=4_000_000, velocity=1000)[0] == BUSY
    assert plc.run(HALT) == plc.run(STOP) == (DONE, 0)
    assert plc.run(MOVE_TO) == (ERROR, 24)
    assert plc.run(RESET) == (DONE, 0)

    assert plc.start(MOVE_TO, position=4_000_000, velocity=1000)[0] == BUSY
    daemon.request("sim/faults", {"kind": "drive_fault"})
    eventually(lambda: plc.client.read_holding_registers(6, count=2).registers == [63, ERROR])
    assert plc.run(RESET) == plc.run(ENABLE) == plc.run(DISABLE) == plc.run(RELEASE) == (DONE, 0)
    assert plc.state() == 1
    assert daemon.request("status")["controlled_by"] is None


def test_the_manuals_cell_controller_runs(start_daemon):
    daemon = start_daemon()
    example = ROOT / "docs/examples/cell_controller.py"
    subprocess.run([sys.executable, example, daemon.url], check=True)
    status = daemon.request("status")
    assert (status["state"], status["totals"]["moves_done"]) == ("disabled", 6)
    assert status["position_m"] == pytest.approx(0.3, abs=2e-8)


def test_the_manuals_gantry_controller_runs(start_daemon):
    daemon = start_daemon("[sim]\nspeed = 0", machine=GANTRY)
    example = ROOT / "docs/examples/gantry_controller.py"
    eventually(lambda: daemon.request("status")["bus"]["online"])
    subprocess.run([sys.executable, example, daemon.url], check=True)
    moves = daemon.request("moves")[::-1]
    assert {move["state"] for move in moves} == {"done"}
    assert ["".join(move["axes"]) for move in moves] == ["z", *["xy", "z", "z"] * 6]
    # The head is never down while the bridge moves.
    assert all(a["ended_s"] <= b["started_s"] for a, b in itertools.pairwise(moves))
    for axis, position_m in {"x": 0.3, "y": 0.05, "z": 0}.items():
        truth = daemon.request(f"axes/{axis}/sim")
        assert truth["position_m"] == pytest.approx(position_m, abs=1e-6)


def test_the_description_is_valid_openapi(start_daemon):
    with urllib.request.urlopen(f"{start_daemon().url}/openapi.json") as answer:
        description = json.load(answer)
    validate(description)
    assert "/v1/moves" in description["paths"]


@pytest.mark.parametrize(
    ("accept", "kind"), [("*/*", "unknown"), ("application/openmetrics-text", "counter")]
)
def test_prometheus_reads_the_metrics(start_daemon, accept, kind):
    request = urllib.request.Request(f"{start_daemon().url}/metrics", headers={"Accept": accept})
    with urllib.request.urlopen(request) as answer:
        families = list(text_string_to_metric_families(answer.read().decode()))
    by_sample = {each.samples[0].name: each for each in families}
    hertz = by_sample["stillpoint_resonance_frequency_hertz"].samples[0].value
    assert hertz == pytest.approx(26.8914, abs=1e-4)
    assert by_sample["stillpoint_cycles_total"].type == kind


@pytest.mark.parametrize("machine", [{}, {"machine": GANTRY}], ids=["one axis", "gantry"])
def test_promtool_accepts_the_metrics_but_for_one_released_name(start_daemon, machine):
    daemon = start_daemon(**machine)
    mode = {"frequency_hz": 44, "damping_ratio": 0.02, "share": 0.84}
    daemon.request("axes/x/resonance", {"further_modes": [mode]}, "PUT")
    with urllib.request.urlopen(f"{daemon.url}/metrics") as answer:
        metrics = answer.read()
    assert b"further_mode_frequency_hertz{" in metrics
    checked = subprocess.run(["promtool", "check", "metrics"], input=metrics, capture_output=True)
    # Version 2.42 takes EtherCAT's "working counter" in a released name for a metric's type.
    pardoned = b"stillpoint_working_counter_errors_total metric name should not include type"
    assert (checked.returncode, checked.stderr) in [(0, b""), (3, pardoned + b" 'counter'\n")]
