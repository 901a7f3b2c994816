# `make test PYTHON=/path/to/python` chooses the interpreter for a new environment.
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo test lint env

demo: $(READY)
	@test -f build/demo/study.py || $(BIN)/ppl-sim new build/demo
	$(BIN)/ppl-sim run build/demo/study.py --out build/demo/results

# Where Python is told to write no bytecode, each process that a test starts would compile the package.
test: $(READY)
	@$(BIN)/python -m compileall -q ppl_sim
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

env: $(READY)

$(READY): pyproject.toml constraints.txt
	@test -x $(BIN)/pip || { python=$$(PYTHON="$(PYTHON)" sh .ci/find-python) && "$$python" -m venv $(VENV); }
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@
