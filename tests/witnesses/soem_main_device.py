"""Takes the virtual drive to OP with SOEM, enables it, and moves it by one millimetre.

Usage: soem_main_device.py INTERFACE
"""

import math
import struct
import sys
import time
from collections.abc import Callable

import pysoem

PERIOD_NS = 10_000_000
TIMEOUT_S = 20.0
MOVE_COUNTS = 100_000
MOVE_NS = 500_000_000
CYCLIC_POSITION = 8
# The drive's default mapping.
OUTPUTS = struct.Struct("<Hib")
INPUTS = struct.Struct("<HibHhi")


def expect(what: str, actual: object, expected: object) -> None:
    """Like `assert`, but no interpreter option turns it off."""
    if actual != expected:
        sys.exit(f"{what} is {actual!r}, not {expected!r}")


class Axis:
    """The one drive on the bus, and its process data."""

    def __init__(self, master: pysoem.Master) -> None:
        self.master = master
        self.drive = master.slaves[0]
        self.control = 0
        self.target = 0
        self.status = 0
        self.position = 0

    def cycle(self) -> None:
        """Exchanges process data, then sleeps until midway between the next SYNC0 pulses."""
        self.drive.output = OUTPUTS.pack(self.control, self.target, CYCLIC_POSITION)
        self.master.send_processdata()
        if self.master.receive_processdata(100_000) == self.master.expected_wkc:
            self.status, self.position, *_ = INPUTS.unpack(self.drive.input)
        time.sleep((1.5 * PERIOD_NS - self.master.dc_time % PERIOD_NS) / 1e9)

    def cycle_until(self, goal: str, reached: Callable[[], bool]) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while not reached():
            if time.monotonic() > deadline:
                self.master.read_state()
                code = pysoem.al_status_code_to_string(self.drive.al_status)
                sys.exit(f"not {goal}: status word {self.status:#06x}, {code}")
            self.cycle()
        print(goal)

    def enter_op(self) -> None:
        self.cycle()
        self.master.state = pysoem.OP_STATE
        self.master.write_state()
        self.cycle_until("in OP", lambda: self.master.read_state() == pysoem.OP_STATE)

    def command(self, control: int, state: str, status: int) -> None:
        self.control, self.target = control, self.position
        self.cycle_until(state, lambda: self.status & 0x6F == status)

    def move(self) -> None:
        """Follows half a cosine, indexed by the drive's time so that lateness does no harm."""
        start, first_pulse = self.target, self.master.dc_time // PERIOD_NS
        end = start + MOVE_COUNTS
        while self.target != end:
            elapsed_ns = (self.master.dc_time // PERIOD_NS - first_pulse) * PERIOD_NS
            angle = math.pi * min(elapsed_ns / MOVE_NS, 1.0)
            self.target = start + round(MOVE_COUNTS * (1 - math.cos(angle)) / 2)
            self.cycle()
        self.cycle_until("in position", lambda: self.position == end)


def check_dictionary(drive: pysoem.CdefSlave) -> None:
    expect("the name in the EEPROM", drive.name, "stillpoint-drive")
    expect("0x1008", drive.sdo_read(0x1008, 0), b"stillpoint-drive")
    expect("the profile", drive.sdo_read(0x1000, 0)[:2], struct.pack("<H", 402))
    try:
        drive.sdo_write(0x6060, 0, struct.pack("<i", CYCLIC_POSITION))
    except pysoem.SdoError as error:
        expect("the abort code", error.abort_code, 0x06070012)
    else:
        sys.exit("a write of the wrong width was accepted")


def main(interface: str) -> None:
    # A loaded host may hold a reply up for far longer than a real device would.
    pysoem.settings.timeouts.ret = 200_000
    pysoem.settings.timeouts.safe = 200_000
    pysoem.settings.timeouts.eeprom = 200_000
    with pysoem.open(interface) as master:
        expect("the number of devices", master.config_init(), 1)
        expect("the state", master.state_check(pysoem.PREOP_STATE), pysoem.PREOP_STATE)
        axis = Axis(master)
        check_dictionary(axis.drive)
        axis.drive.set_watchdog("processdata", 2_000)
        expect("the image's size", master.config_map(), OUTPUTS.size + INPUTS.size)
        expect("a distributed clock", master.config_dc(), True)
        axis.drive.dc_sync(True, PERIOD_NS)
        axis.enter_op()
        expect("0x1C32:01", axis.drive.sdo_read(0x1C32, 1), struct.pack("<H", 2))
        axis.command(0x06, "ready to switch on", 0x21)
        axis.command(0x07, "switched on", 0x23)
        axis.command(0x0F, "enabled", 0x27)
        axis.move()
        axis.command(0x06, "disabled", 0x21)


if __name__ == "__main__":
    main(sys.argv[1])
