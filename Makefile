PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs notebooks bench check-notebooks check-install check-oldest

demo: $(VENV)/.installed
	$(BIN)/qudit-learn demo

test: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 RAYON_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

test-slow: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 RAYON_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs -d build/sphinx/doctrees . site
	@echo "The manual is at site/index.html."

# In a container the only user is often root, for whom Jupyter needs this flag.
notebooks: $(VENV)/.installed-notebooks
	$(BIN)/jupyter lab notebooks $(if $(filter 0,$(shell id -u)),--allow-root)

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

check-notebooks: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest -q --nbmake notebooks -W default

check-install: $(VENV)/.installed-dev
	$(BIN)/python tools/check_install.py wheel git

check-oldest: $(VENV)/.installed-dev
	$(BIN)/python tools/check_install.py oldest

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
