"""Picks and places with config/gantry.toml: python3 gantry_controller.py [URL]"""

import json
import sys
import urllib.error
import urllib.request
import uuid
from typing import Any

URL = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:7402"
FEEDER_M = {"x": 0.02, "y": 0.01}
PLACES_M = [{"x": 0.22, "y": 0.09}, {"x": 0.25, "y": 0.12}, {"x": 0.3, "y": 0.05}]
UP_M = {"z": 0.0}
DOWN_M = {"z": 0.02}
DEADLINE_S = 2.0


def uptime_s() -> float:
    with urllib.request.urlopen(f"{URL}/v1/status", timeout=30) as answer:
        return float(json.load(answer)["uptime_s"])


def post(route: str, **fields: Any) -> Any:
    request = urllib.request.Request(f"{URL}/v1/{route}", json.dumps(fields).encode())
    request.add_header("Stillpoint-Client", "gantry")
    # A command that is held up on its way is refused, and cannot start the machine much later.
    request.add_header("Stillpoint-Deadline", f"{uptime_s() + DEADLINE_S:.3f}")
    try:
        with urllib.request.urlopen(request, timeout=30) as answer:
            return json.load(answer)
    except urllib.error.HTTPError as refusal:
        sys.exit(f"{route}: {json.load(refusal)['error']['message']}")


def move(positions_m: dict[str, float], run: str, until: str = "in_position") -> float:
    """Waits for the end, since moves of different axes would otherwise run side by side."""
    record = post(
        "moves?wait=true", positions_m=positions_m, until=until, id=str(uuid.uuid4()), run=run
    )
    if record["state"] != "done":
        sys.exit(f"the move was {record['state']}: {record['error']['message']}")
    return float(record["ended_s"] - record["started_s"])


def visit(place_m: dict[str, float], grip: bool, run: str) -> float:
    """Goes there in a straight line, lowers the head, works the gripper, and raises the head."""
    # "still" is about a move's own axes, so the traverse has to ask for it too.
    seconds = move(place_m, run, until="still") + move(DOWN_M, run, until="still")
    print(f"{'picked' if grip else 'placed'} at {place_m}")  # your gripper goes here
    return seconds + move(UP_M, run)


run = post("enable")["run"]
move(UP_M, run)
for place_m in PLACES_M:
    cycle_s = visit(FEEDER_M, grip=True, run=run) + visit(place_m, grip=False, run=run)
    print(f"the moves of this cycle took {cycle_s * 1e3:.0f} ms")
post("disable")
