# Any image with glibc (so not Alpine), Python 3.11 to 3.14 and its venv module will do.
ARG BASE_IMAGE=python:3.13-slim-bookworm

FROM ${BASE_IMAGE} AS build
# "[cluster]" adds Dask.
ARG EXTRAS=""
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY service service
# numba knows its sources by their times, and image layers keep only whole seconds.
RUN python3 -m venv /opt/ouvol \
    && /opt/ouvol/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS}" \
    && find /opt/ouvol -path '*/site-packages/ouvol/*.py' -exec touch -d @1000000000 {} + \
    && NUMBA_CACHE_DIR=/opt/kernels /opt/ouvol/bin/python -c 'from ouvol.operations.warm_up import warm_up; warm_up()' \
    && chmod -R a+rX /opt/kernels

FROM ${BASE_IMAGE}
COPY --from=build /opt/ouvol /opt/ouvol
COPY --from=build /opt/kernels /opt/kernels
COPY deploy/entrypoint.sh /usr/local/bin/entrypoint
ENV PATH=/opt/ouvol/bin:$PATH HOME=/tmp NUMBA_CACHE_DIR=/tmp/kernels
USER 10001:10001
WORKDIR /tmp
EXPOSE 8000
# The start period covers compiling for a processor other than the one that built the image.
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=3); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["/bin/sh", "/usr/local/bin/entrypoint"]
CMD ["ouvol", "serve", "--host", "0.0.0.0"]
