PYTHON ?= python3
BIN := .venv/bin
# Python compiles what it imports. Compiling every installed file beforehand takes longer than the rest of the install.
PIP := $(BIN)/python -m pip install --no-compile --disable-pip-version-check --constraint constraints.txt

.PHONY: install demo lint test

install: .venv/.core

.venv/.core: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

# lingam and its pygam come without their dependencies, as they would hold SciPy back for everything else.
.venv/.extras: .venv/.core
	$(PIP) --editable ".[dev,granger,lingam-deps,pcmci]"
	$(PIP) --no-deps lingam pygam
	touch $@

demo: .venv/.core
	$(BIN)/python train.py --config configs/synthetic.yaml

lint: .venv/.extras
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy src

# Two workers fill two cores, and further threads in each would only contend.
# Many tests start Python anew, and each would compile torch again if the bytecode were not kept.
# In the order of their names, the slow files of tests/cli come early, and no worker is left alone with them.
test: lint
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder
