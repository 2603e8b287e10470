# Any image with Python 3.11 or newer, and its venv module, will do.
ARG BASE_IMAGE=python:3.13.0-slim-bookworm

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY service service
RUN python3 -m venv /opt/ouvol \
    && /opt/ouvol/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM ${BASE_IMAGE}
COPY --from=build /opt/ouvol /opt/ouvol
ENV PATH=/opt/ouvol/bin:$PATH
USER 10001:10001
EXPOSE 8000
ENTRYPOINT ["ouvol"]
CMD ["serve", "--host", "0.0.0.0"]
