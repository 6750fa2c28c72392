# Each target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
FLOORS := $(VENV)-floors
# Pinned for repeatable results. The package itself accepts a range.
TORCH ?= torch==2.13.0

BIN := $(VENV)/bin
# Most of what is installed is never imported, so it is not compiled. The rest must then be
# cached as it is imported, or every worker compiles it again.
INSTALL := $(BIN)/python -m pip install -q --no-compile
unexport PYTHONDONTWRITEBYTECODE
# With no display, 3D pictures are drawn on a virtual one, where there is one.
SCREEN := $(if $(DISPLAY),,$(if $(shell command -v xvfb-run),xvfb-run -a -s "-screen 0 1600x1200x24 -noreset"))
# The newest Python for which conda-forge has PyTorch. PyPI's builds for Linux take several GB.
NEWEST := $(VENV)-newest
NEWEST_PYTHON ?= 3.14
# From epochs to the verdict, the map, the report and the file.
MAIN_ROUTE := -p no:cacheprovider tests/test_package.py tests/test_storage.py tests/test_estimator.py \
	-k "not extra_memory"
# The real data are read from a folder beside the checkout if there is one, and else from ./data.
DATA := $(CURDIR)/$(or $(wildcard ../shared/data),data)
export MNE_DATASETS_EEGBCI_PATH ?= $(DATA)
export MNE_DATASETS_EEGMAT_PATH ?= $(DATA)
export MNE_DATASETS_RETINA_LGN_PATH ?= $(DATA)
export MNE_DATASETS_PAIN_PATH ?= $(DATA)

.PHONY: demo data test test-quick test-floors test-newest lint docs benchmarks check-benchmarks

demo: $(VENV)/.base
	$(BIN)/python -m mne_merlin demo

data: $(VENV)/.base
	$(BIN)/python -m mne_merlin data --path "$(DATA)"

# Idle threads must sleep at once, or they take the cores from the other workers.
test: export OPENBLAS_THREAD_TIMEOUT = 4
test: export OMP_WAIT_POLICY = passive
test: $(VENV)/.dev
	$(SCREEN) $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

# The numerics, the rules, the inputs and the structure.
QUICK := numerics recovery invariance rules checklist bad_input labels estimator structure
test-quick: export OPENBLAS_THREAD_TIMEOUT = 4
test-quick: export OMP_WAIT_POLICY = passive
test-quick: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile $(QUICK:%=tests/test_%.py)

# The main route on the oldest dependencies allowed, and on the newest Python.
test-floors: $(FLOORS)/.floors
	MNE_MERLIN_CACHE=$(FLOORS)/cache $(FLOORS)/bin/python -m pytest $(MAIN_ROUTE)

test-newest: $(NEWEST)/.newest
	$(NEWEST)/bin/python -m pytest $(MAIN_ROUTE)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(SCREEN) $(BIN)/python -m sphinx -W --keep-going -q -b html docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

benchmarks: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks

check-benchmarks: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks --check

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) "$(TORCH)"
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(INSTALL) -e ".[3d,test,doc]"
	touch $@

$(VENV)/.benchmark: $(VENV)/.base
	$(INSTALL) -e ".[benchmark]"
	touch $@

$(FLOORS)/.floors: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python .ci/floors.py >$(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install -q --no-compile -c $(FLOORS)/floors.txt "$(TORCH)" pytest hypothesis -e .
	touch $@

$(NEWEST)/.newest: pyproject.toml
	rm -rf $(NEWEST)
	micromamba create -q -y -p "$(abspath $(NEWEST))" -c conda-forge python=$(NEWEST_PYTHON) pytorch-cpu pip
	$(NEWEST)/bin/python -m pip install -q --no-compile pytest hypothesis -e .
	touch $@
