"""Takes the virtual drives to OP with SOEM, enables them, and moves the n-th axis by n mm.

Usage: soem_main_device.py INTERFACE AXES...

AXES is the number of axes of each drive, in their order on the bus.
"""

import math
import struct
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import pysoem

PERIOD_NS = 10_000_000
TIMEOUT_S = 20.0
MOVE_COUNTS = 100_000
MOVE_NS = 500_000_000
CYCLIC_POSITION = 8
# Each axis's default mapping.
OUTPUTS = struct.Struct("<Hib")
INPUTS = struct.Struct("<HibHhi")


def expect(what: str, actual: object, expected: object) -> None:
    """Like `assert`, but no interpreter option turns it off."""
    if actual != expected:
        sys.exit(f"{what} is {actual!r}, not {expected!r}")


@dataclass
class Axis:
    """One axis's process data."""

    target: int = 0
    status: int = 0
    position: int = 0


class Bus:
    """The drives, whose axes all get the same control word."""

    def __init__(self, master: pysoem.Master, axis_counts: list[int]) -> None:
        self.master = master
        self.drives = [
            (drive, [Axis() for _ in range(count)])
            for drive, count in zip(master.slaves, axis_counts, strict=True)
        ]
        self.axes = [axis for _, axes in self.drives for axis in axes]
        self.control = 0

    def cycle(self) -> None:
        """Exchanges process data, then sleeps until midway between the next SYNC0 pulses."""
        for drive, axes in self.drives:
            drive.output = b"".join(
                OUTPUTS.pack(self.control, axis.target, CYCLIC_POSITION) for axis in axes
            )
        self.master.send_processdata()
        if self.master.receive_processdata(100_000) == self.master.expected_wkc:
            for drive, axes in self.drives:
                for axis, inputs in zip(axes, INPUTS.iter_unpack(drive.input), strict=True):
                    axis.status, axis.position, *_ = inputs
        time.sleep((1.5 * PERIOD_NS - self.master.dc_time % PERIOD_NS) / 1e9)

    def cycle_until(self, goal: str, reached: Callable[[], bool]) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while not reached():
            if time.monotonic() > deadline:
                self.master.read_state()
                codes = [pysoem.al_status_code_to_string(d.al_status) for d, _ in self.drives]
                sys.exit(f"not {goal}: {self.axes}, {codes}")
            self.cycle()
        print(goal)

    def enter_op(self) -> None:
        self.cycle()
        self.master.state = pysoem.OP_STATE
        self.master.write_state()
        self.cycle_until("in OP", lambda: self.master.read_state() == pysoem.OP_STATE)

    def command(self, control: int, state: str, status: int) -> None:
        self.control = control
        for axis in self.axes:
            axis.target = axis.position
        self.cycle_until(state, lambda: all(axis.status & 0x6F == status for axis in self.axes))

    def move(self) -> None:
        """Follows half a cosine, indexed by the drives' time so that lateness does no harm."""
        starts = [axis.target for axis in self.axes]
        first_pulse, elapsed_ns = self.master.dc_time // PERIOD_NS, 0
        while elapsed_ns < MOVE_NS:
            elapsed_ns = (self.master.dc_time // PERIOD_NS - first_pulse) * PERIOD_NS
            share = (1 - math.cos(math.pi * min(elapsed_ns / MOVE_NS, 1.0))) / 2
            for n, (axis, start) in enumerate(zip(self.axes, starts, strict=True), 1):
                axis.target = start + round(n * MOVE_COUNTS * share)
            self.cycle()
        self.cycle_until("in position", lambda: all(a.position == a.target for a in self.axes))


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


def main(interface: str, axis_counts: list[int]) -> None:
    # A loaded host may hold a reply up for far longer than a real device would.
    pysoem.settings.timeouts.ret = 200_000
    pysoem.settings.timeouts.safe = 200_000
    pysoem.settings.timeouts.eeprom = 200_000
    with pysoem.open(interface) as master:
        expect("the number of devices", master.config_init(), len(axis_counts))
        expect("the state", master.state_check(pysoem.PREOP_STATE), pysoem.PREOP_STATE)
        bus = Bus(master, axis_counts)
        for drive in master.slaves:
            check_dictionary(drive)
            drive.set_watchdog("processdata", 2_000)
        image_bytes = len(bus.axes) * (OUTPUTS.size + INPUTS.size)
        expect("the image's size", master.config_map(), image_bytes)
        expect("a distributed clock", master.config_dc(), True)
        for drive in master.slaves:
            drive.dc_sync(True, PERIOD_NS)
        bus.enter_op()
        for drive in master.slaves:
            expect("0x1C32:01", drive.sdo_read(0x1C32, 1), struct.pack("<H", 2))
        bus.command(0x06, "ready to switch on", 0x21)
        bus.command(0x07, "switched on", 0x23)
        bus.command(0x0F, "enabled", 0x27)
        bus.move()
        bus.command(0x06, "disabled", 0x21)


if __name__ == "__main__":
    main(sys.argv[1], [int(count) for count in sys.argv[2:]])
