"""The function blocks of docs/examples: their syntax, and their logic against the daemon."""

import re

import pytest
import tree_sitter
import tree_sitter_iec61131_3_st
from conftest import ROOT, eventually
from pymodbus.client import ModbusTcpClient
from structured_text import Library

SOURCE = (ROOT / "docs/examples/stillpoint.st").read_text()
SETTINGS = "[modbus]\nlisten = '127.0.0.1:0'\n[sim]\nspeed = 0\n"
SCAN_MS = 10
FAR = {"Position": 4_000_000, "Velocity": 100_000}


def has_syntax_error(source):
    parser = tree_sitter.Parser(tree_sitter.Language(tree_sitter_iec61131_3_st.language()))
    # That grammar lets this semicolon be left out, and the standard does not.
    lacks_semicolon = re.search(r"END_(IF|CASE|FOR|WHILE|REPEAT)\b(?!;)", source)
    return parser.parse(source.encode()).root_node.has_error or bool(lacks_semicolon)


def test_the_syntax_is_standard():
    example = (ROOT / "docs/modbus.md").read_text().split("```iecst")[1].split("```")[0]
    assert not has_syntax_error(SOURCE + example)
    for right, wrong in [("(Status[5] & 16#1)", "Status[5].0"), ("END_IF;", "END_IF")]:
        assert has_syntax_error(SOURCE.replace(right, wrong, 1))


class Plc:
    """Scans in the virtual drive's time. Only every third scan exchanges the registers."""

    def __init__(self, daemon):
        self.library = Library(SOURCE)
        self.axis, self.link = self.library.new("SP_AXIS_REF"), self.library.new("SP_Axis")
        names = ["SP_Power", "SP_Home", "SP_Stop", "SP_Halt", "SP_Reset", "SP_Move", "SP_Move"]
        self.blocks = [self.library.new(name) for name in names]
        self.power, self.home, self.stop, self.halt, self.reset, self.move, self.other = self.blocks
        self.connect(daemon)

    def connect(self, daemon):
        daemon.request("sim/clock", {"paused": True}, "PUT")
        eventually(lambda: daemon.request("status")["bus"]["online"])
        host, port = daemon.address("modbus").split(":")
        self.daemon, self.client = daemon, ModbusTcpClient(host, port=int(port), timeout=60)
        assert self.client.connect()

    def disconnect(self):
        self.client.close()
        self.client = None

    def scan(self):
        self.library.now_ms += SCAN_MS
        for block in self.blocks:
            block(Axis=self.axis)
        for block in self.blocks[1:]:
            assert block.Done + block.Busy + block.CommandAborted + block.Error <= 1
        self.link(Axis=self.axis)
        if self.client and self.library.now_ms % (3 * SCAN_MS) == 0:
            self.daemon.request("sim/advance", {"cycles": 75})
            self.link.Status = self.client.readwrite_registers(
                read_address=0, read_count=36, write_address=100, values=self.link.Command
            ).registers

    def until(self, condition):
        for _ in range(1000):
            self.scan()
            if condition():
                return
        pytest.fail("gave up waiting")

    def start(self, block, **inputs):
        block.Execute = False
        self.scan()
        vars(block).update(inputs, Execute=True)
        self.scan()

    def ending(self, block):
        self.until(lambda: not block.Busy)
        (name,) = [name for name in ["Done", "CommandAborted", "Error"] if getattr(block, name)]
        return name, block.ErrorID

    def run(self, block, **inputs):
        self.start(block, **inputs)
        return self.ending(block)

    def start_far_move(self):
        self.start(self.move, **FAR)
        self.until(lambda: self.axis.State == 4)

    def last_error(self):
        return self.daemon.request("moves")[0]["error"]["code"]


DONE = ("Done", 0)


@pytest.fixture
def plc(start_daemon):
    plc = Plc(start_daemon(SETTINGS + "[drive.homing]\nmethod = 37"))
    plc.power.Enable = True
    plc.until(lambda: plc.power.Status or plc.power.Error)
    assert plc.power.Status
    assert plc.run(plc.move) == ("Error", 22)
    assert plc.run(plc.home) == DONE
    return plc


def test_done_belongs_to_the_newest_edge_and_comes_with_the_position(plc):
    for inputs, position in [
        ({"Position": -700_000}, -700_000),
        ({"Position": 900_000, "Relative": True, "UntilStill": True}, 200_000),
    ]:
        plc.start(plc.move, **inputs)
        assert plc.move.Busy
        assert plc.ending(plc.move) == DONE
        assert plc.axis.Position == pytest.approx(position, abs=20)

    plc.start(plc.move)
    plc.move.Execute = False
    plc.until(lambda: plc.move.Done)
    plc.scan()
    assert not plc.move.Done

    plc.power.Enable = False
    plc.until(lambda: plc.axis.State == 1 and not plc.power.Call.Busy)
    assert (plc.power.Status, plc.power.Error) == (False, False)


def test_a_move_is_taken_over_or_else_halted(plc):
    plc.start_far_move()
    assert plc.run(plc.reset) == DONE
    assert plc.move.Busy
    assert plc.run(plc.other, Position=10_000) == DONE
    assert plc.ending(plc.move) == ("CommandAborted", 42)

    plc.start_far_move()
    assert plc.run(plc.other, Position=9_000_000) == ("Error", 2)
    plc.until(lambda: plc.axis.State == 3)
    assert plc.last_error() == "halted"

    plc.start_far_move()
    assert plc.run(plc.halt, Deceleration=1000) == DONE
    assert plc.axis.State == 3


def test_a_stop_wins_over_a_move_in_the_same_scan_and_holds(plc):
    plc.start_far_move()
    plc.stop.Execute = plc.other.Execute = True
    assert plc.ending(plc.stop) == DONE
    assert plc.ending(plc.other) == plc.run(plc.reset) == ("Error", 24)
    assert plc.last_error() == "stopped"
    plc.stop.Execute = False
    assert plc.run(plc.reset) == plc.run(plc.other) == DONE

    plc.start_far_move()
    assert plc.run(plc.stop, Deceleration=-1) == DONE
    plc.until(lambda: plc.axis.Locked)


def test_torque_comes_back_after_a_fault_only_with_a_reset(plc):
    plc.start_far_move()
    plc.daemon.request("sim/faults", {"kind": "drive_fault"})
    assert plc.ending(plc.move) == ("Error", 63)
    plc.until(lambda: plc.axis.AtRest)
    assert (plc.power.Status, plc.power.ErrorID) == (False, 63)
    assert plc.run(plc.reset) == DONE
    plc.until(lambda: plc.power.Status)
    assert not plc.power.Error


def test_a_short_break_loses_nothing_that_was_sent_and_repeats_nothing(plc):
    plc.start(plc.move, Position=100_000, Relative=True, Velocity=20_000)
    plc.until(lambda: plc.axis.State == 4)
    plc.disconnect()
    plc.connect(plc.daemon)
    assert plc.ending(plc.move) == DONE

    plc.start(plc.move)
    plc.until(lambda: plc.link.Command[1] == 1)
    plc.disconnect()
    plc.connect(plc.daemon)
    assert plc.ending(plc.move) == ("Error", 1001)
    assert plc.daemon.request("status")["target_m"] == pytest.approx(0.01)


def test_a_long_break_fails_the_move_and_halts_it_afterwards(plc):
    plc.start_far_move()
    plc.disconnect()
    began_ms = plc.library.now_ms
    assert plc.ending(plc.move) == ("Error", 1000)
    assert plc.library.now_ms - began_ms <= 550
    assert (plc.power.Status, plc.power.ErrorID) == (False, 1000)
    plc.connect(plc.daemon)
    plc.until(lambda: plc.axis.State == 3)
    assert plc.last_error() == "halted"


def test_a_restart_fails_the_move_and_gives_no_torque_unasked(plc, start_daemon, tmp_path):
    plc.start_far_move()
    plc.disconnect()
    (tmp_path / "next").mkdir()
    plc.connect(start_daemon(SETTINGS, directory=tmp_path / "next"))
    assert plc.ending(plc.move) == ("Error", 12)
    for _ in range(30):
        plc.scan()
    assert (plc.axis.State, plc.power.ErrorID) == (1, 43)
    assert plc.run(plc.reset) == DONE
    plc.until(lambda: plc.power.Status)
    assert plc.daemon.request("moves") == []
