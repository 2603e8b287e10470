#!/usr/bin/env bash
# Installs the committed code outside the checkout, from a wheel and from a git URL, and checks
# that each serves a price and Swagger UI.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$scratch"' EXIT
cd "$scratch"

check() {
    python3 -m venv "$1"
    "$1/bin/pip" install --quiet --constraint "$root/constraints.txt" "$2"
    port=$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
    timeout 300 "$1/bin/ouvol" serve --port "$port" >"$1.log" 2>&1 &
    server=$!
    sh "$root/scripts/check_service.sh" "http://127.0.0.1:$port"
    kill "$server"
    wait "$server" || true
    server=
    echo "installed from $1: ok"
}

python3 -m venv builder
builder/bin/pip wheel --quiet --no-deps --wheel-dir dist "$root"
check wheel dist/ouvol-*.whl
check git "git+file://$root"
