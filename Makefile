PYTHON ?= python3
BIN := .venv/bin
WHOLE_SUITE := -n auto --maxprocesses 4 --dist loadfile
# What depends most on JAX's version.
TESTS ?= tests/_jax/test_kernels.py tests/_jax/test_busy_card.py tests/algorithms/test_protocol.py \
	tests/model/test_model.py tests/runner/test_programs.py tests/studies/test_users_code.py \
	tests/rules/test_learned_files.py

# The demo and those tests, in an environment of their own: its name, and any versions to hold.
define short-set
$(PYTHON) -m venv --clear .venv/$(1)
.venv/$(1)/bin/pip install --quiet --no-compile --editable . equinox pytest pytest-xdist $(2)
.venv/$(1)/bin/jaxres compare four-reservoir
PATH="$(CURDIR)/.venv/$(1)/bin:$$PATH" pytest $(WHOLE_SUITE) $(TESTS)
endef

.PHONY: demo docs lint notebooks test test-browser test-colab test-docs test-gpu test-minimum test-newest

demo: .venv/with-core
	$(BIN)/jaxres compare four-reservoir

test: .venv/with-test
	$(BIN)/pytest $(WHOLE_SUITE)

test-docs: .venv/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 tests/manual

# It needs Chromium on PATH, or named in CHROMIUM.
test-browser: .venv/with-browser
	$(BIN)/pytest tests/browser

# In an environment of its own, because with no GPU the plug-in complains at every start.
test-gpu: .venv/deviceless/installed
	.venv/deviceless/bin/pytest -n auto --maxprocesses 4 tests/gpu

# With each dependency at the oldest version that pyproject.toml allows. It needs Python 3.11.
test-minimum: | $(BIN)/pip
	$(PYTHON) -m venv --clear .venv/minimum
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([0-9.]*\).*",$$/\1==\2/p' pyproject.toml > .venv/minimum/pins
	.venv/minimum/bin/pip install --quiet --constraint .venv/minimum/pins --editable ".[test]"
	PATH="$(CURDIR)/.venv/minimum/bin:$$PATH" pytest $(WHOLE_SUITE)

# Python 3.11 gets no JAX after 0.10, so name a later one: make test-newest PYTHON=python3.14
test-newest:
	$(call short-set,newest,)

# With the JAX and NumPy that Colab has.
test-colab:
	$(call short-set,colab,jax==0.7.2 'numpy==2.1.*')

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy --strict jaxres algorithms problems

docs: .venv/with-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" mkdocs build --strict

notebooks: .venv/with-notebooks
	$(BIN)/python notebooks/refresh.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/deviceless/installed: pyproject.toml | $(BIN)/pip
	$(PYTHON) -m venv .venv/deviceless
	.venv/deviceless/bin/pip install --quiet --editable ".[deviceless]" pytest pytest-xdist
	.venv/deviceless/bin/python -c "import jax_plugins.xla_cuda12"
	@touch $@

.venv/with-core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@ .venv/with-core
