#!/bin/sh
# Waits for the service at the URL $1, then checks that it serves a price and its pages.
set -eu
get() { curl --silent --show-error --fail --noproxy '*' --max-time 60 "$@"; }
get --retry 120 --retry-delay 1 --retry-all-errors "$1/healthz" >/dev/null 2>&1
get --json "@$(dirname "$0")/../openapi/examples/price/paper.json" "$1/v1/price" | grep -q '"price":0\.21'
for page in "" explorer/vendor/uplot/uPlot.iife.min.js docs openapi.json static-offline-docs/swagger-ui-bundle.js; do
    get "$1/$page" >/dev/null
done
