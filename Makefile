PYTHON ?= python3
EXTRAS ?= test,lint,docs
# A module with a .pxd file is compiled, so a change to either needs a new install.
DECLARATIONS := $(shell find pyomo_rcf -name '*.pxd')
BUILD_INPUTS := setup.cfg setup.py $(DECLARATIONS) $(DECLARATIONS:.pxd=.py)

.PHONY: demo test lint docs

demo: .venv-demo/installed
	.venv-demo/bin/python examples/demo.py

test: .venv/installed
	.venv/bin/python -m pytest -q -n 2 --dist worksteal -rs

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

docs: .venv/installed
	.venv/bin/mkdocs build --strict

.venv-demo/installed: $(BUILD_INPUTS)
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install -q -e .
	touch $@

.venv/installed: $(BUILD_INPUTS)
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e ".[$(EXTRAS)]"
	touch $@
