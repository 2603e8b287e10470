#!/bin/sh
# numba reads its cache only from a writable folder, and the root file system may be read-only.
mkdir -p "$NUMBA_CACHE_DIR" && cp -R /opt/kernels/. "$NUMBA_CACHE_DIR"
exec "$@"
