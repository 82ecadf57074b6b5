PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo lint test test-long system-tools test-system

setup: .venv/.installed

$(BIN)/uv:
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

# Compiled now, so that the agents of the first run do not each compile their libraries.
.venv/.installed: pyproject.toml uv.lock | $(BIN)/uv
	$(BIN)/uv sync --quiet --frozen --inexact --compile-bytecode --extra hil --python $(BIN)/python
	touch $@

demo: setup
	$(BIN)/roadwatt demo --out runs/demo

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not long and not system"

test-long: setup
	$(BIN)/pytest -n auto --maxprocesses 4 -m "long and not system"

# The system tests' peers that Debian lacks. Needs npm and micromamba, but not root.
system-tools: setup .venv/guest-kernel .venv/aarch64 .venv/wheelhouse
	$(BIN)/uv sync --quiet --frozen --inexact --extra hil --group firmware --group peers --python $(BIN)/python
	$(BIN)/uv pip install --quiet --python $(BIN)/python --target .venv/pico-stubs "micropython-rp2-stubs==1.29.*"
	cd tests/station_agent/chargers/ocpp_rpc && npm install --silent --ignore-scripts --no-audit --no-fund
	cd tests/axe_core && npm install --silent --ignore-scripts --no-audit --no-fund
	test -x .venv/acnportal/bin/python || $(BIN)/uv venv --quiet --python $(BIN)/python .venv/acnportal
	$(BIN)/uv pip install --quiet --python .venv/acnportal/bin/python "acnportal==0.3.3" "setuptools<80"
	test -x .venv/micropython/bin/micropython || \
		micromamba create --quiet --yes --prefix $(CURDIR)/.venv/micropython --channel conda-forge micropython=1.29

# Debian's kernel, unpacked and not installed, for the SocketCAN test under QEMU.
.venv/guest-kernel: | .venv/.installed
	cd .venv && apt-get download -qq $$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ {print $$2}')
	dpkg-deb --extract .venv/linux-image-*.deb $@.part && mv $@.part $@ && rm .venv/linux-image-*.deb

# Python and a C library for 64-bit ARM, for the OBU's test under qemu-user.
.venv/aarch64: | .venv/.installed
	rm -rf $@.part
	micromamba create --quiet --yes --prefix $(CURDIR)/$@.part --platform linux-aarch64 --channel conda-forge \
		python=3.11 sysroot_linux-aarch64=2.28
	mv $@.part $@

# The devices' libraries for Debian's own Python, since the test under systemd has no network.
.venv/wheelhouse: uv.lock | .venv/.installed
	rm -rf $@ $@.part
	$(BIN)/uv export --quiet --frozen --no-dev --no-emit-project --extra obu --extra station --output-file $@.txt
	$(BIN)/python -m pip download --quiet --disable-pip-version-check --no-deps --only-binary :all: --dest $@.part \
		--python-version $$(/usr/bin/python3 --version | cut -d' ' -f2) --requirement $@.txt
	mv $@.part $@ && rm $@.txt

test-system: setup
	$(BIN)/pytest -n auto --maxprocesses 4 -m system
