PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest

.PHONY: demo test test-lowest lint docs pictures clean

demo: .venv/installed
	$(BIN)/python examples/paper_example.py

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m pytest -n 2

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/mypy

docs: .venv/installed-dev
	$(BIN)/python -m mkdocs build --strict

pictures: .venv/installed-dev
	$(BIN)/python docs/tools/pictures.py

clean:
	rm -rf .venv build dist site *.egg-info

.venv/installed: setup.cfg pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[dev]'
	touch $@

$(LOWEST)/installed: setup.cfg pyproject.toml tools/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tools/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(LOWEST)/pins.txt -e '.[dev]'
	touch $@
