"""Writes openapi/: the schema, and each example request as a file."""

import json
from pathlib import Path

from ouvol.api.app import create_app
from ouvol.operations.catalogue import OPERATIONS

FOLDER = Path(__file__).parents[1] / "openapi"


def documents():
    yield FOLDER / "openapi.json", create_app().openapi()
    for operation in OPERATIONS.values():
        for name, example in operation.examples.items():
            yield FOLDER / "examples" / operation.name / f"{name}.json", example.request


if __name__ == "__main__":
    for path, document in documents():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(document, indent=2) + "\n")
