# `make test PYTHON=/path/to/python` chooses the interpreter for a new environment.
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
OLDEST ?= build/oldest
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test examples test-oldest lint env

demo: $(READY)
	@test -f build/demo/study.py || $(BIN)/ppl-sim new build/demo
	$(BIN)/ppl-sim run build/demo/study.py --out build/demo/results

# Where Python is told to write no bytecode, each process that a test starts would compile the package.
test: $(READY)
	@$(BIN)/python -m compileall -q ppl_sim
	$(BIN)/python $(PYTEST) -m 'not example'

# The manual's examples, the notebooks and the papers' tables, run as they stand.
examples: $(READY)
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m example

# On Python 3.12, with every lower bound in pyproject.toml taken as the exact version.
test-oldest: $(OLDEST)/.ready
	$(OLDEST)/bin/python $(PYTEST)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

env: $(READY)

$(READY): pyproject.toml constraints.txt
	@test -x $(BIN)/pip || { python=$$(PYTHON="$(PYTHON)" sh .ci/find-python) && "$$python" -m venv $(VENV); }
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@

$(OLDEST)/.ready: pyproject.toml
	@python=$$(PYTHON="$(PYTHON)" sh .ci/find-python 12) && "$$python" -m venv --clear $(OLDEST)
	sed -n '/^dependencies/,$$p' pyproject.toml | grep -o '"[a-z][^">]*>=[0-9.]*' \
		| sed 's/"//; s/\[.*\]//; s/>=/==/' > $(OLDEST)/lowest.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/lowest.txt --editable '.[dev]'
	@touch $@
