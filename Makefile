# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
COMPILER := $(shell command -v gcc || command -v clang || command -v cc)
EXTRAS := $(if $(COMPILER),,[zig])
COMMA := ,
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e
export PYCOSIM_TEST_TOOLS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/pycosim-test-tools
GET_TOOLS := [ -x "$(PYCOSIM_TEST_TOOLS)/bin/OMSimulator" ] || \
    micromamba create --quiet --yes --prefix "$(PYCOSIM_TEST_TOOLS)" --channel conda-forge openmodelica=1.27.1 pyfmi
# The runs of pytest share a cache. It starts empty, unless PYCOSIM_TEST_CACHE names one to keep.
PYTEST := PYCOSIM_TEST_CACHE="$(or $(PYCOSIM_TEST_CACHE),$(CURDIR)/.venv/test-cache)" $(BIN)/python -m pytest -n auto

# BACKEND=embedded leaves OpenModelica out; BACKEND=openmodelica fails without it.
BACKEND ?= $(or $(PYCOSIM_BACKEND),auto)
ifeq ($(filter auto openmodelica embedded,$(BACKEND)),)
$(error BACKEND is "$(BACKEND)". Choose auto, openmodelica or embedded)
endif
SETUP := $(if $(filter embedded,$(BACKEND)),true,$(BIN)/pycosim setup openmodelica)
REQUIRED := $(filter openmodelica,$(BACKEND))
# The target `exporter` leaves its choice in this file.
CHOSEN := PYCOSIM_BACKEND=$$(cat .venv/exporter)

.PHONY: run live fmus exporter test test-all lint docs tools bench experiments pictures schemas clean

run: .venv/installed
	PYCOSIM_BACKEND=$(BACKEND) $(BIN)/python experiments/two_tank/run.py

live: .venv/installed-live
	PYCOSIM_BACKEND=$(BACKEND) $(BIN)/pycosim live experiments/two_tank

exporter: .venv/installed
	@echo $(BACKEND) > .venv/exporter
	@$(SETUP) || $(if $(REQUIRED),exit 1,{ \
		echo "OpenModelica could not be set up; the embedded exporter is used."; echo embedded > .venv/exporter; })

# PLATFORMS=linux64,win64,darwin64 cross-compiles; FMI=3 writes FMI 3.0.
fmus: $(if $(PLATFORMS),.venv/installed-zig) exporter
	$(CHOSEN) $(BIN)/pycosim build --out fmus $(if $(PLATFORMS),--platform $(PLATFORMS)) $(if $(FMI),--fmi $(FMI))

test: .venv/installed-dev
	@$(SETUP) || $(if $(REQUIRED)$(filter true,$(CI)),exit 1,echo "OpenModelica could not be set up; its tests are skipped.")
	@rm -rf .venv/test-cache
	@$(BIN)/python -m compileall -q pycosim # for the tests' many processes, even where Python itself writes no bytecode
	$(PYTEST) -m "not slow"

# Adds the slow tests, and then repeats the exporter's main tests with the OpenModelica that is among the tools.
test-all: test
	@$(GET_TOOLS) || $(if $(filter true,$(CI)),exit 1,echo "The tools could not be installed; their tests are skipped.")
	$(PYTEST) -m slow
	[ ! -x "$(PYCOSIM_TEST_TOOLS)/bin/OMSimulator" ] || OPENMODELICAHOME="$(PYCOSIM_TEST_TOOLS)" $(PYTEST) -m openmodelica \
	    tests/export/test_openmodelica.py tests/export/test_stepping.py tests/modelica/test_language.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site in site/. A broken link, like any other warning, fails the target.
docs: .venv/installed-dev
	rm -rf docs/reference/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --builder html docs site
	@echo "Open site/index.html"

# OMSimulator and PyFMI, which tests and benchmarks compare with, and the later of the two supported OpenModelicas.
tools:
	$(GET_TOOLS)

bench: .venv/installed-bench exporter tools
	$(BIN)/python benchmarks/run.py $(ONLY)

# DATA=DIR adds the fits to the published measurements.
experiments: .venv/installed-dev exporter
	$(CHOSEN) $(BIN)/python experiments/two_tank/run.py
	rm -rf results/two_tank_tuning
	$(CHOSEN) $(BIN)/python experiments/two_tank/tune.py
	$(CHOSEN) $(BIN)/python experiments/split_plant/run.py
	$(CHOSEN) $(BIN)/python experiments/three_tank/run.py
	$(CHOSEN) $(BIN)/python experiments/quadruple_tank/run.py
	$(CHOSEN) $(BIN)/python experiments/quadruple_tank/learn.py
	$(CHOSEN) $(BIN)/python experiments/tank_network/run.py --split
	$(CHOSEN) $(BIN)/python experiments/tank_network/run.py --noise --out results/tank_network_noise
	$(CHOSEN) $(BIN)/python experiments/tank_network/run.py --tanks 4 --out results/tank_network_4
	$(CHOSEN) $(BIN)/python experiments/cascaded_tanks/run.py
	$(if $(DATA),$(CHOSEN) $(BIN)/python experiments/cascaded_tanks/run.py --data "$(DATA)")

# Copies the experiments' plots into the manual.
pictures: experiments
	cp results/two_tank/pid/plot.png docs/systems/two-tank.png
	cp results/cascaded_tanks/synthetic/fit.png docs/systems/cascaded-tanks.png
	cp results/three_tank/leak/plot.png docs/systems/three-tank.png
	cp results/quadruple_tank/pi_nonminimum_phase/plot.png docs/systems/quadruple-tank.png
	cp results/tank_network/tanks.png docs/systems/tank-network.png
	cp results/split_plant/convergence.png docs/explanation/convergence.png

schemas: .venv/installed-dev
	$(BIN)/python scripts/write_schemas.py

clean:
	rm -rf results site docs/reference/generated fmus/*.fmu

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pycosim needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) ".$(EXTRAS)"
	@touch $@

.venv/installed-zig .venv/installed-live .venv/installed-dev: .venv/installed-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) ".[$*$(if $(COMPILER),,$(COMMA)zig)]"
	@touch .venv/installed $@

# pcgym's own list of dependencies would pull in PyTorch, which its environments do not use.
.venv/installed-bench: .venv/installed-dev
	$(BIN)/python -m pip install --quiet -c constraints.txt do-mpc jax diffrax
	$(BIN)/python -m pip install --quiet --no-deps pcgym==0.1.8
	@touch $@
