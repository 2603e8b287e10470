#!/bin/sh
# Rewrites constraints.txt with the newest versions that pyproject.toml allows.
# Run it with the oldest supported Python, so that the pins install on all of them.
set -eu
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"${PYTHON:-python3}" -m venv "$scratch"
extras=$("$scratch/bin/python" -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"], sep=",")')
"$scratch/bin/pip" install --quiet ".[$extras]"
"$scratch/bin/pip" freeze --exclude ouvol > constraints.txt
