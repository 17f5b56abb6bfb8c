# Each target makes its own virtual environment, so `make demo` never sees more than the core.
PYTHON ?= python3

.PHONY: demo test docs

demo: .venv/installed
	.venv/bin/dro-edl stress -c dro-edl-mpc -c single-estimate -c fixed-margin

test: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/pytest --numprocesses auto --maxprocesses 4

docs: .venv-docs/installed
	.venv-docs/bin/mkdocs build

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv-dev/installed: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	.venv-dev/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

.venv-docs/installed: pyproject.toml
	$(PYTHON) -m venv .venv-docs
	.venv-docs/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[docs]"
	touch $@
