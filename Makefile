# Every target does its own set-up. It needs Python 3.11 or later, and anvil or npm.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test test-long test-nodes lint format bench soak rehearse contracts lock install

demo: $(INSTALLED)
	$(BIN)/keeper demo

test: $(INSTALLED)
	$(BIN)/pytest -q -n 3 --dist worksteal -m "not long" $(ARGS)

test-long: $(INSTALLED)
	$(BIN)/pytest -q -n 2 -m long $(ARGS)

# The story and the sending faults on geth and Hardhat, which it installs with go and npm.
test-nodes: $(INSTALLED)
	$(BIN)/pytest -q tests/nodes $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(INSTALLED)
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks.run $(ARGS)

soak: $(INSTALLED)
	$(BIN)/python -m tests.soak $(ARGS)

# Runs the config in KEEPER_FORK_CONFIG on a local fork of KEEPER_FORK_URL.
rehearse: $(INSTALLED)
	$(if $(and $(KEEPER_FORK_URL),$(KEEPER_FORK_CONFIG)),,$(error set KEEPER_FORK_URL and KEEPER_FORK_CONFIG))
	$(BIN)/pytest -q -s tests/test_rehearsal.py

contracts: $(INSTALLED)
	$(BIN)/python contracts/build.py

# Only this target needs uv.
LOCK := uv pip compile -q --universal --python-version 3.11 --generate-hashes --no-header --no-annotate
lock:
	$(LOCK) pyproject.toml --extra postgres --extra kms --extra dev -o requirements/dev.txt
	$(LOCK) pyproject.toml --extra postgres --extra kms -c requirements/dev.txt -o requirements/runtime.txt
	$(LOCK) benchmarks/contenders/peer-requirements.in -o benchmarks/contenders/peer-requirements.txt

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements/dev.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --disable-pip-version-check --require-hashes --no-deps -r requirements/dev.txt
	$(BIN)/pip install -q --disable-pip-version-check --no-deps --no-build-isolation -e .
	touch $@
