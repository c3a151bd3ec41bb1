# `make demo` and `make test` need Python 3.11 or newer and nothing else.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
export ORT_DISABLE_TELEMETRY := 1
export PATH := $(CURDIR)/$(BIN):$(PATH):/usr/sbin

.PHONY: demo check test test-install lint lock tools soak bench bench-training offline clean

demo: .venv/train
	$(BIN)/edge-train demo $(ARGS)

# The quick check: lint, types, and the tests that are not marked slow.
check: lint tools
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not slow and not soak and not install' $(ARGS)

test: lint tools
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

# What a new user gets: no lock, and the newest packages, on the oldest and the newest Pythons.
test-install: .venv/dev tools
	$(BIN)/pytest -n 2 -m install $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Move the tested versions to the newest that pyproject.toml allows. Run the tests afterwards.
lock: | $(BIN)/pip
	$(PIP) uv
	$(BIN)/uv pip compile pyproject.toml --extra dev --output-file constraints.txt --upgrade \
		--universal --python-version 3.11 --fork-strategy fewest --system-certs --quiet \
		--no-annotate --custom-compile-command 'make lock'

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
	$(BIN)/python -m benchmarks.plant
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

.venv/train .venv/dev: .venv/%: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --constraint constraints.txt --editable ".[$*]"
	@touch $@
