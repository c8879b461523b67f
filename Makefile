PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
READERS := $(VENV)/readers
PEER := $(VENV)/peer
S3 := $(VENV)/s3
LOWEST := $(abspath $(VENV)/lowest)
# An editable install has no bytecode, and gets none under PYTHONDONTWRITEBYTECODE.
COMPILE := $(BIN)/python -m compileall -q tecproc flows tasks

.PHONY: install readers demo test lowest accuracy benchmark lint lock

install: $(READY)

# Bytecode is compiled now because Prefect's server is slow to start without it.
$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tecproc needs Python 3.11 or newer: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet $$(grep -o '^uv==[^ ]*' requirements.lock)
	$(BIN)/uv pip install --quiet --native-tls --python $(BIN)/python --compile-bytecode -r requirements.lock
	$(BIN)/uv pip install --quiet --native-tls --python $(BIN)/python --no-deps --editable .
	$(COMPILE)
	mkdir -p .links && ln -sfn ../flows .links/tecproc_flows && ln -sfn ../tasks .links/tecproc_tasks
	touch $@

readers: $(READERS)/.ready

$(READERS)/.ready: tests/exports/readers.lock | $(READY)
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(READERS)
	$(BIN)/uv pip install --quiet --native-tls --python $(READERS)/bin/python --compile-bytecode -r $<
	touch $@

$(S3)/bin/weed: | $(READY)
	micromamba create --quiet --yes --prefix $(abspath $(S3)) --override-channels \
		--channel conda-forge seaweedfs=4.18

demo: $(READY)
	$(BIN)/tecproc demo

# One process more than two cores, since the tests of servers mostly wait.
test: $(READY) readers $(if $(shell command -v micromamba),$(S3)/bin/weed)
	$(BIN)/pytest -n 3 --dist loadfile

# The demo, with the oldest version of each dependency that pyproject.toml allows.
lowest: $(READY)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --native-tls --python $(LOWEST)/bin/python \
		--resolution lowest-direct --editable .
	cd $(LOWEST) && env -u PYTHONDONTWRITEBYTECODE bin/tecproc demo

accuracy: $(READY)
	$(BIN)/python benchmarks/accuracy.py $(ROWS)

# PyTECGg is under the GPL, and stays out of tecproc's environment.
$(PEER)/.ready: benchmarks/peer.lock | $(READY)
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(PEER)
	$(BIN)/uv pip install --quiet --native-tls --python $(PEER)/bin/python --compile-bytecode -r $<
	touch $@

benchmark: $(READY) $(PEER)/.ready
	$(COMPILE)
	PYTHONPATH=. $(BIN)/python benchmarks/speed.py $(ROWS) $(OPTIONS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: $(READY)
	$(BIN)/uv pip compile --quiet --native-tls --universal --python-version 3.11 --no-header \
		--no-annotate --extra dev pyproject.toml -o requirements.lock
	$(BIN)/uv pip compile --quiet --native-tls --universal --python-version 3.11 --no-header \
		--no-annotate tests/exports/readers.in -o tests/exports/readers.lock
	$(BIN)/uv pip compile --quiet --native-tls --universal --python-version 3.11 --no-header \
		--no-annotate benchmarks/peer.in -o benchmarks/peer.lock
