# Every target sets up what it needs in .venv.
PYTHON_VERSION := $(shell cat .python-version)
PYTHON ?= python$(PYTHON_VERSION)
BIN := .venv/bin
# Only wheels are installed. Hydra's parser is plain Python, and its version has no wheel.
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt \
	--only-binary :all: --no-binary antlr4-python3-runtime
# Tests start hundreds of processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo paper test faults-check paper-check cluster-check soak lint docs wheel-check bench

install: .venv/installed

# An environment of another Python version is replaced.
.venv/lib/python$(PYTHON_VERSION):
	$(PYTHON) -m venv --clear .venv

.venv/installed: pyproject.toml constraints.txt | .venv/lib/python$(PYTHON_VERSION)
	$(INSTALL) --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/tpbb run workflows/demo.yaml
	$(BIN)/tpbb plot results/demo
	@echo "The dataset is results/demo/sweep.zarr, and the figures are in results/demo/figures."

paper: install
	$(BIN)/tpbb run workflows/paper.yaml
	$(BIN)/tpbb run workflows/paper_no_leaders.yaml
	$(BIN)/tpbb plot results/paper
	$(BIN)/tpbb plot results/paper_no_leaders

test: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

faults-check: install
	$(INSTALL) --editable ".[notebook]" nbclient
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -m slow --numprocesses 2 --dist worksteal

paper-check: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -m full_size $(ARGS)

# As root, with the Debian packages in .ci/packages. No address outside its namespaces can be reached.
cluster-check: install
	OPENBLAS_NUM_THREADS=1 unshare --net --mount --uts --pid --kill-child --mount-proc \
		$(BIN)/python -m pytest -m cluster tests/harsh $(ARGS)

soak: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -m soak --numprocesses 2 -rP

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Any warning fails the build, and so does a link to a page, a heading or a file that doesn't exist.
docs: install
	$(INSTALL) --editable ".[docs]"
	$(BIN)/python docs/_ext/keys.py
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html in a browser."

wheel-check: install
	bash .ci/check-wheel

bench: install
	$(INSTALL) --editable ".[bench]"
	$(BIN)/python -m benchmarks $(ONLY) $(if $(BASE),--base $(BASE))
