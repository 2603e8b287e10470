"""Saves what this checkout promises its callers: `python -m tests.released.record NAME`.

Run it once, on a release. The file that it writes is never edited afterwards.
"""

import json
import sys
from pathlib import Path

from fastapi.testclient import TestClient

from ouvol.api.app import create_app
from tests.released.calls import calls_with_a_fit, first_calls
from tests.released.interface import describe
from tests.released.replay import replay

FOLDER = Path(__file__).parent


def releases():
    return {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}


def _exchanges(client, calls, known):
    """Leaves out the `known` calls, since an earlier release's record still checks them."""
    for call in calls:
        if json.loads(json.dumps(call)) not in known:
            status, answer = replay(client, call)
            yield {"call": call, "status": status, "answer": answer}


def record(client, name):
    earlier = [saved for other, saved in releases().items() if other != name]
    known = [exchange["call"] for saved in earlier for exchange in saved["exchanges"]]
    exchanges = list(_exchanges(client, first_calls(client.get("/openapi.json").json()), known))
    for fit in [each for each in exchanges if "converged" in (each["answer"] or ())]:
        exchanges += _exchanges(client, calls_with_a_fit(fit["call"], fit["answer"]), known)
    compact = json.JSONEncoder(separators=(",", ":")).encode
    parts = "".join(f'"{part}":{compact(facts)},\n' for part, facts in describe(client).items())
    lines = ",\n".join(map(compact, exchanges))
    (FOLDER / f"{name}.json").write_text(f'{{{parts}"exchanges":[\n{lines}]}}\n')


if __name__ == "__main__":
    with TestClient(create_app()) as client:
        record(client, sys.argv[1])
