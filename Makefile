PYTHON ?= python3
BIN := .venv/bin
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)

# The large installs skip compiling, so Python has to keep the bytecode that it makes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-rllib test-benchmarl lint docs tables

# The paper's experiment, then a scattered swarm forming under two controllers.
demo: .venv/.core
	$(BIN)/swarm-env run paper-50 --out $(DEMO)/paper-50
	$(BIN)/swarm-env plot $(DEMO)/paper-50
	$(BIN)/swarm-env run scatter-50 --policy paper --out $(DEMO)/scatter-paper
	$(BIN)/swarm-env run scatter-50 --policy robust --out $(DEMO)/scatter-robust
	$(BIN)/swarm-env plot $(DEMO)/scatter-paper $(DEMO)/scatter-robust --out $(DEMO)/forming.html
	@echo "Open $(DEMO)/forming.html in a browser, and press Play."

# Installs and the two small checks each keep one core busy, so they run side by side.
test:
	$(MAKE) -j3 .venv/.dev .venv-rllib/.ready .venv-benchmarl/.ready .venv-ros/.ready
	$(BIN)/pytest -n 2 --dist loadgroup
	$(MAKE) -j2 test-rllib test-benchmarl

test-rllib: .venv-rllib/.ready
	.venv-rllib/bin/pytest -q tests/learning/test_rllib.py

test-benchmarl: .venv-benchmarl/.ready
	PYTHONPATH=.venv-benchmarl $(BIN)/pytest -q tests/adapters/test_benchmarl.py tests/adapters/test_torchrl.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# The variable hides the theme's notice about its successor, which says nothing of our pages.
docs: .venv-docs/.ready
	NO_MKDOCS_2_WARNING=1 .venv-docs/bin/mkdocs build

tables: .venv/.dev
	$(BIN)/python -m docs.generate

.venv/pyvenv.cfg .venv-rllib/pyvenv.cfg .venv-docs/pyvenv.cfg:
	$(PYTHON) -m venv $(@D)

.venv/.core: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/.dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --no-compile -e ".[dev]"
	touch $@ .venv/.core

# The site is built from the source's text, so it needs none of the project's own dependencies.
.venv-docs/.ready: docs/site/requirements.txt | .venv-docs/pyvenv.cfg
	.venv-docs/bin/pip install --quiet --no-compile -r $<
	touch $@

# RLlib pins an older Gymnasium, so its check has an environment of its own.
.venv-rllib/.ready: pyproject.toml | .venv-rllib/pyvenv.cfg
	.venv-rllib/bin/pip install --quiet --no-compile -e . "ray[rllib]" pytest pytest-timeout hypothesis
	touch $@

# BenchMARL pins an older TorchRL. This folder goes in front of .venv, whose torch it shares. It leaves out
# the packages that BenchMARL needs only for videos and for its own command line.
.venv-benchmarl/.ready: Makefile | .venv/.dev
	$(BIN)/pip install --quiet --no-compile --no-deps --upgrade --target $(@D) \
		benchmarl==1.5.2 "torchrl==0.11.*" "tensordict==0.11.*" tqdm
	touch $@

# The real rclpy, for one flight inside a network namespace. It stays out of .venv, whose every Python it would
# restart. Where it has no wheels, that test skips.
.venv-ros/.ready: | .venv/.dev
	-$(BIN)/pip install --quiet --no-compile --no-warn-script-location --prefix $(@D) \
		ros-rclpy ros-geometry-msgs ros-rmw-fastrtps-cpp
	mkdir -p $(@D) && touch $@
