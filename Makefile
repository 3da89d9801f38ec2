PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary --constraint constraints.txt --editable

MODELS ?= 20000

.PHONY: run test lint survey views together bench clean

run: $(VENV)/.has-app
	@$(BIN)/ztui $(TARGET)

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

survey: $(VENV)/.has-test
	PYTHONPATH=tests $(BIN)/python -m generated $(MODELS)

views: $(VENV)/.has-test
	ZTUI_EVERY_FIGURE=1 $(BIN)/pytest -q -n auto --dist load tests/app/test_every_view.py

together: $(VENV)/.has-test
	ZTUI_EVERY_PAIR=1 $(BIN)/pytest -q -n auto --dist load --timeout 600 tests/studies/test_features_together.py

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf $(VENV)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-app: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing ztui in $(VENV) ..."
	$(INSTALL) .
	@touch $@

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@
