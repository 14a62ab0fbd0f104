PYTHON ?= python3
VENV ?= .venv
# Further requirements for this environment, such as a version of the framework.
PINS ?=
# The tests to run, if not all of them.
TESTS ?=

.PHONY: demo test lint

demo: $(VENV)/.has-package
	$(VENV)/bin/darkpool backtest --daily-volume 4000000 --price 180 --volatility 0.015 --size 300 --orders 200 --objective half-life

test: $(VENV)/.has-test
	$(VENV)/bin/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile $(TESTS)

lint: $(VENV)/.has-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable . $(PINS)
	touch $@

$(VENV)/.has-%: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable '.[$*]' $(PINS)
	touch $@ $(VENV)/.has-package
