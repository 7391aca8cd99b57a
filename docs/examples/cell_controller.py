"""A cell controller in miniature: python3 cell_controller.py [URL]"""

import json
import sys
import urllib.error
import urllib.request
import uuid
from typing import Any

URL = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:7402"
FEEDER_M = 0.02
PLACES_M = [0.15, 0.1625, 0.3]
DEADLINE_S = 2.0


def uptime_s() -> float:
    with urllib.request.urlopen(f"{URL}/v1/status", timeout=30) as answer:
        return float(json.load(answer)["uptime_s"])


def post(route: str, **fields: Any) -> Any:
    request = urllib.request.Request(f"{URL}/v1/{route}", json.dumps(fields).encode())
    request.add_header("Stillpoint-Client", "cell")  # no other client commands while ours moves
    # A command that is held up on its way is refused, and cannot start the machine much later.
    request.add_header("Stillpoint-Deadline", f"{uptime_s() + DEADLINE_S:.3f}")
    try:
        with urllib.request.urlopen(request, timeout=30) as answer:
            return json.load(answer)
    except urllib.error.HTTPError as refusal:
        sys.exit(f"{route}: {json.load(refusal)['error']['message']}")


def move_to(position_m: float, run: str) -> None:
    # With an id, the same request can be sent again after a timeout and never moves twice.
    # A daemon that has restarted has forgotten the ids, and refuses a move for an earlier run.
    move = post("moves?wait=true", position_m=position_m, id=str(uuid.uuid4()), run=run)
    if move["state"] != "done":
        sys.exit(f"the move was {move['state']}: {move['error']['message']}")
    print(f"at {move['to_m'] * 1e3:6.1f} mm after {move['duration_s'] * 1e3:.1f} ms")


run = post("enable")["run"]
for place_m in PLACES_M:
    move_to(FEEDER_M, run)
    move_to(place_m, run)
post("disable")
