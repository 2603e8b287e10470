PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test slow-test browser-test lint tables coverage pde-coverage recovery container install-check openapi pins
# Keep the stamps that only pattern rules ask for.
.SECONDARY:

run: $(VENV)/.has-service
	$(BIN)/ouvol serve $(ARGS)

container:
	bash scripts/check_container.sh

install-check:
	bash scripts/check_install.sh

test: $(VENV)/.has-test
	$(BIN)/pytest -m 'not slow' --numprocesses 2 --dist loadfile $(ARGS)

slow-test: $(VENV)/.has-test
	$(BIN)/pytest -m slow $(ARGS)

browser-test: $(VENV)/.has-test $(VENV)/.has-browser
	$(BIN)/pytest tests/browser $(ARGS)

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

tables: $(VENV)/.has-test
	$(BIN)/python -m scripts.paper_tables $(ARGS)

coverage: $(VENV)/.has-service
	$(BIN)/python -m scripts.error_coverage $(ARGS)

pde-coverage: $(VENV)/.has-service
	$(BIN)/python -m scripts.pde_coverage $(ARGS)

recovery: $(VENV)/.has-service
	$(BIN)/python -m scripts.recovery $(ARGS)

# For example: make bench-euler
bench-%: $(VENV)/.has-test $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.$* $(ARGS)

openapi: $(VENV)/.has-service
	$(BIN)/python -m scripts.write_openapi

pins:
	PYTHON=$(PYTHON) sh scripts/pin_versions.sh

$(VENV)/.has-service: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "ouvol needs Python 3.11 to 3.14: try make PYTHON=python3.13")'
	@$(PYTHON) -c 'import platform as p, sys; sys.exit((p.system(), p.machine()) == ("Darwin", "x86_64") and "numba has no wheels for an Intel Python on macOS: use an arm64 Python, or the Dockerfile" or 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

# One stamp for each extra in pyproject.toml.
$(VENV)/.has-%: $(VENV)/.has-service
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@
