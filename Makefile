PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadfile

.PHONY: demo test test-long test-fast test-floors lint bench calibrate forensics-study samplers-study notebooks docs check-install

demo: $(VENV)/.has-core
	$(BIN)/electmodels demo

test: $(VENV)/.has-test
	$(PYTEST) -m "not long"

test-long: $(VENV)/.has-test
	$(PYTEST) -m long

test-fast: $(VENV)/.has-test
	$(PYTEST) -m "not slow"

# Every required library at the oldest version that pyproject.toml allows.
test-floors:
	test -x .venv-floors/bin/python || $(PYTHON) -m venv .venv-floors
	.venv-floors/bin/python -m pip install --quiet --editable ".[test]" \
		$$(sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p' pyproject.toml)
	.venv-floors/bin/pytest -n 2 --dist loadfile -m "not slow"

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

calibrate: $(VENV)/.has-core
	$(MAKE) --keep-going $(patsubst studies/%_calibration.py,calibrate-%,$(wildcard studies/*_calibration.py))

calibrate-%: $(VENV)/.has-core
	$(BIN)/python -m studies.$*_calibration

forensics-study: $(VENV)/.has-core
	$(BIN)/python -m studies.forensics_verdicts

samplers-study: $(VENV)/.has-core
	$(BIN)/python -m studies.samplers_suite
	$(BIN)/python -m studies.samplers_weights

notebooks: $(VENV)/.has-notebooks
	PATH="$(abspath $(BIN)):$$PATH" ELECTMODELS_PROGRESS=0 jupyter execute --inplace notebooks/*.ipynb

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/manual
	@echo "Open build/manual/index.html"

check-install:
	PYTHON=$(PYTHON) bash .ci/check-install

$(VENV)/.has-core: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: $(VENV)/.has-core
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
