PYTHON ?= python3
PROGRAMS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := .venv/$(PROGRAMS)

.PHONY: run test test-lowest lint docs check-install

run: .venv/.installed
	$(BIN)/python train/ppo.py $(ARGS)

test: .venv/.installed
	$(BIN)/python -m pytest -n 2 $(ARGS)

test-lowest: .venv-lowest/.installed
	.venv-lowest/$(PROGRAMS)/python -m pytest -n 2 $(ARGS)

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/python -m mkdocs build --strict $(ARGS)

check-install: .venv/.installed
	$(BIN)/python scripts/check_install.py $(ARGS)

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) scripts/install.py .venv
	touch $@

.venv/.docs: .venv/.installed
	$(PYTHON) scripts/install.py .venv --extras docs
	touch $@

.venv-lowest/.installed: pyproject.toml
	$(PYTHON) scripts/install.py .venv-lowest --lowest
	touch $@
