"""`roadwatt hil replay`."""

import argparse
import json
import time
from pathlib import Path
from typing import Any, get_args

from hil.replay import Difference, plain, replay
from roadwatt.messages import AnyMessage

MESSAGE_NAMES = {kind.__struct_config__.tag: kind.__name__ for kind in get_args(AnyMessage)}
SHOWN = 20
MAX_TEXT = 300


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("journal", type=Path, metavar="JOURNAL")
    parser.add_argument("--config", type=Path, metavar="FILE", help="what if the agent had had this config")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    result = replay(arguments.journal, arguments.config)
    counts = {key: getattr(result, key) for key in ("events", "decisions", "differences")}
    listed = [_described(difference) for difference in result.listed]
    if arguments.json:
        print(json.dumps({"device": result.device, "role": result.role, **counts, "listed": listed}))
    else:
        for difference in listed[:SHOWN]:
            print(f"{difference['time']}  on {difference['event'][:MAX_TEXT]}")
            for side in ("logged", "today"):
                for decision in difference[side] or ["nothing else"]:
                    print(f"  {side + ':':<8}{decision[:MAX_TEXT]}")
        if result.differences > SHOWN:
            print(f"... and {result.differences - SHOWN:,} more")
        print(f"{result.device}: " + ", ".join(f"{count:,} {key}" for key, count in counts.items()))
    # With another config, differences are the answer that was asked for.
    return 1 if result.differences and not arguments.config else 0


def _described(difference: Difference) -> dict[str, Any]:
    """Without the decisions that both sides share."""
    today = [plain(action) for action in difference.today]
    return {
        "time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(difference.wall_s)),
        "event": repr(difference.event),
        "logged": [_text(decision) for decision in difference.logged if decision not in today],
        "today": [_text(decision) for decision in today if decision not in difference.logged],
    }


def _text(decision: list[Any]) -> str:
    name, *fields = decision
    if name == "Send":
        receiver, (tag, *fields) = fields
        name = f"Send {MESSAGE_NAMES.get(tag, tag)} to {receiver}"
    return f"{name} {', '.join(map(repr, fields))}"
