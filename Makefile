PYTHON ?= python3
BIN := .venv/bin

.PHONY: example test lint docs benchmark

example: .venv/.installed
	$(BIN)/python examples/quickstart.py

# Each core has a worker already, so BLAS gets one thread.
test: .venv/.installed-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/manual
	@echo Open build/manual/docs/index.html

benchmark: .venv/.installed-benchmark
	$(BIN)/python benchmarks/waiting.py; first=$$?; $(BIN)/python benchmarks/speed.py && exit $$first

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-%: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
