# `make demo` and `make test` need Python 3.11 or newer and nothing else.
PYTHON ?= python3
BIN := .venv/bin
export ORT_DISABLE_TELEMETRY := 1
export PATH := $(CURDIR)/$(BIN):$(PATH):/usr/sbin

.PHONY: demo test lint tools soak bench bench-training offline clean

demo: .venv/train
	$(BIN)/edge-train demo $(ARGS)

test: lint tools
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# What the tests run against: Mosquitto, Chromium, and a Sparkplug codec that is not ours.
tools:
	@sh .ci/system-packages
	@test -d tests/npm/node_modules || \
		(cd tests/npm && npm install --silent --ignore-scripts --no-audit --no-fund) || \
		{ echo "*** npm failed: the Sparkplug comparison will be SKIPPED."; test -z "$$CI"; }

# The long fault runs: power cuts, kills, a full disk.
soak: .venv/dev tools
	$(BIN)/pytest -m soak -s $(ARGS)

# Side by side on one core, in about half an hour. The peers come from PyPI.
bench: .venv/train .venv/peers/ready tools
	$(BIN)/python -m benchmarks.peers .venv/peers/bin/python
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.methods
	$(BIN)/python -m benchmarks.gateway
	$(BIN)/python -m benchmarks.gateway growth

# How training grows with the data, and how the methods do on simulated fleets.
bench-training: .venv/train
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.tables
	$(BIN)/python -m benchmarks.trend_shapes
	$(BIN)/python -m benchmarks.fleets

# An archive that installs on a gateway without a network. ARCH is x86_64 or aarch64.
ARCH ?= x86_64
offline: | $(BIN)/pip
	$(BIN)/python -m firmware_config.offline --arch $(ARCH)

clean:
	rm -rf .venv build dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed. Name one: make PYTHON=python3.12"; exit 2; }
	@$(PYTHON) -m venv .venv || \
		{ echo "Python cannot make an environment. On Debian: apt install python3-venv"; exit 2; }

.venv/peers/ready: benchmarks/peers/requirements.txt | $(BIN)/pip
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

.venv/train .venv/dev: .venv/%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
