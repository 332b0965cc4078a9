PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/with-core
	$(BIN)/jaxres compare four-reservoir

test: .venv/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict jaxres algorithms problems

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/with-core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@ .venv/with-core
