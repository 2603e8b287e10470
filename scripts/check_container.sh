#!/usr/bin/env bash
# Builds the real Dockerfile with no Docker engine and no image registry, starts it on a read-only
# root, and prices through it. Run as root on Debian with buildah, debootstrap and curl.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
runner=
cleanup() {
    [ -z "$runner" ] || kill "$runner" 2>/dev/null || true
    rm -rf --one-file-system "$scratch"
}
trap cleanup EXIT
export BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker
buildah() { command buildah --storage-driver vfs --root "$scratch/images" --runroot "$scratch/run" "$@"; }

echo "== base image"
# shellcheck disable=SC2016
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | sed -n 1p)
debootstrap --variant=minbase --include=python3,python3-venv bookworm "$scratch/base" $mirror >/dev/null
# With the wheels in the base, the build needs no network.
builder=$(grep -o 'hatchling==[0-9.]*' "$root/pyproject.toml")
python3 -m pip download --quiet --dest "$scratch/base/wheels" --only-binary :all: --python-version 3.11 \
    --constraint "$root/constraints.txt" "$root[cluster]" "$builder"
printf '[global]\nno-index = true\nfind-links = /wheels\n' >"$scratch/base/etc/pip.conf"
base=$(buildah from scratch)
buildah add --quiet "$base" "$scratch/base" /
buildah config --env PATH=/usr/local/bin:/usr/bin:/bin "$base"
buildah commit --quiet --rm "$base" localhost/base

echo "== build"
buildah build --quiet --build-arg BASE_IMAGE=localhost/base --build-arg 'EXTRAS=[cluster]' \
    --tag localhost/ouvol "$root"
configured() {
    buildah inspect --type image localhost/ouvol |
        python3 -c "import json, sys; config = json.load(sys.stdin)['Docker']['config']; print(*($1), sep='\n')"
}
mapfile -t entrypoint < <(configured "config['Entrypoint']")
mapfile -t health_check < <(configured "config['Healthcheck']['Test'][1:]")

echo "== run"
container=$(buildah from localhost/ouvol)
files=$(buildah mount "$container")
mkdir -m 1777 "$scratch/tmp"
# buildah has no read-only flag, so mount each top folder read-only over itself.
touch "$files"/etc/{hosts,hostname,resolv.conf}
mounts=(--volume "$scratch/tmp:/tmp")
for folder in etc home opt root usr var; do mounts+=(--volume "$files/$folder:/$folder:ro"); done
inside() { buildah run "${mounts[@]}" "$container" -- "$@"; }
[ "$(inside id -u)" = 10001 ]
if inside touch /var/tmp/probe 2>/dev/null; then echo "the root is writable" && exit 1; fi
# The container shares this machine's network, so listen on loopback and not on the image's default.
started=$SECONDS
inside timeout 300 "${entrypoint[@]}" sh -c 'echo $$ >/tmp/pid; exec ouvol serve --host 127.0.0.1' \
    >"$scratch/log" 2>&1 &
runner=$!
sh "$root/scripts/check_service.sh" http://127.0.0.1:8000 || { cat "$scratch/log" && exit 1; }
echo "priced $((SECONDS - started)) s after the start"
inside "${health_check[@]}"
inside dask worker --help >/dev/null
kill -TERM "$(cat "$scratch/tmp/pid")"
wait "$runner"
runner=
echo "container: ok"
