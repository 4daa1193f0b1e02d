PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile

# pip compiles nothing, so each module's first import must keep its bytecode, or every new worker compiles it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs bench

demo: $(VENV)/.base
	$(BIN)/bmsfit demo

# One test process a core, so each keeps its linear algebra to one thread.
test: $(VENV)/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/python docs/gather.py
	$(BIN)/zensical build --clean --strict
	@echo "To read it, run: $(BIN)/python -m http.server --bind 127.0.0.1 --directory site"

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e '.[$*]'
	touch $(VENV)/.base $@
