PYTHON ?= python3
BIN := .venv/bin
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)

# The large installs skip compiling, so Python has to keep the bytecode that it makes.
unexport PYTHONDONTWRITEBYTECODE

# Installs $(2) into the environment $(1). uv takes a fraction of pip's time, but reads none of its settings.
# So it is given pip's index, and where it still fails, pip does the work.
INDEX = $(or $(PIP_INDEX_URL),$(shell $(BIN)/pip config get global.index-url 2>/dev/null))
install = @echo 'Installing into $(1): $(2)'; \
	$(if $(INDEX),UV_DEFAULT_INDEX='$(INDEX)') $(BIN)/uv pip install --quiet --python $(1) $(2) \
	|| $(BIN)/pip --python $(1) install --quiet --no-compile $(2)

.PHONY: demo films test test-main test-rllib test-benchmarl lint docs tables leaderboard

# A swarm that spreads from a grid by broadcasts alone, beside the paper's experiment.
demo: .venv/.core
	$(BIN)/swarm-env run examples/lawnmower.toml --policy flock --backend quadrotor --out $(DEMO)/lawnmower
	$(BIN)/swarm-env run paper-50 --out $(DEMO)/paper-50
	$(BIN)/swarm-env plot $(DEMO)/lawnmower $(DEMO)/paper-50 --out $(DEMO)/demo.html
	@echo "Open $(DEMO)/demo.html in a browser, and press Play."

# The README's pictures.
films: demo
	$(BIN)/swarm-env plot $(DEMO)/lawnmower --end 18 --speed 4 --width 520 --out docs/images/lawnmower.gif
	$(BIN)/swarm-env plot $(DEMO)/paper-50 --end 4 --speed 1.5 --width 520 --out docs/images/paper-50.gif

# The two small checks are installed while the main suite starts, and then run side by side.
test:
	$(MAKE) -j3 test-main .venv-rllib/.ready .venv-benchmarl/.ready
	$(MAKE) -j2 test-rllib test-benchmarl

test-main: .venv/.dev .venv-ros/.ready
	$(BIN)/pytest -n 2 --dist loadgroup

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

# It takes about two CPU-hours, and resumes. What succeeds in under half of a suite flies only 200 labs of it.
BOARD := benchmarks/results/leaderboard
weights = '$(1)=$(BOARD)/weights/$(2).npz'
SHIPPED := flock generalist-radio robust generalist ippo mappo paper paper-tuned hover random
floor = $(call weights,linear-$(1),linear-$(1))
sweep-hard-labs: POLICIES = flock generalist-radio $(call weights,generalist-radio-seeds,radio-ippo-?) \
	$(call weights,radio-mappo,radio-mappo-?) $(call floor,radio)
sweep-labs: POLICIES = flock generalist-radio robust generalist $(call weights,generalist-seeds,ring-?) $(call floor,ring)
sweep-hard-labs-200: POLICIES = $(SHIPPED) $(call floor,ring) $(call floor,learner)
sweep-labs-200: POLICIES = $(SHIPPED) $(call floor,radio) $(call floor,learner) \
	$(call weights,ippo-seeds,ippo-?) $(call weights,mappo-seeds,mappo-?)

leaderboard: sweep-hard-labs sweep-labs sweep-hard-labs-200 sweep-labs-200

sweep-%: .venv/.dev
	$(BIN)/swarm-bench compare --suite $(*:-200=) --labs test --set safety.shield=false \
		$(if $(filter %-200,$*),--seeds 200 --reward strict,--seeds 1000) \
		$(addprefix --policy ,$(POLICIES)) --out runs/leaderboard/$*
	mkdir -p $(BOARD)/$* && cp runs/leaderboard/$*/sweep.json runs/leaderboard/$*/table.md $(BOARD)/$*
	gzip -9n <runs/leaderboard/$*/episodes.csv >$(BOARD)/$*/episodes.csv.gz

.venv/pyvenv.cfg:
	$(PYTHON) -m venv $(@D)

.venv-rllib/pyvenv.cfg .venv-docs/pyvenv.cfg:
	$(PYTHON) -m venv --without-pip $(@D)

$(BIN)/uv: | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet uv

.venv/.core: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet -e .
	touch $@

# pip installs torch, since its settings are where people choose the CPU build over several GB of CUDA.
.venv/.dev: pyproject.toml | $(BIN)/uv
	$(BIN)/pip install --quiet --no-compile --no-deps $(shell grep -o 'torch==[0-9.]*' $<)
	$(call install,.venv,-e ".[dev]")
	touch $@ .venv/.core

# The site is built from the source's text, so it needs none of the project's own dependencies.
.venv-docs/.ready: docs/site/requirements.txt | .venv-docs/pyvenv.cfg $(BIN)/uv
	$(call install,$(@D),-r $<)
	touch $@

# RLlib pins an older Gymnasium, so its check has an environment of its own.
.venv-rllib/.ready: pyproject.toml | .venv-rllib/pyvenv.cfg $(BIN)/uv
	$(call install,$(@D),-e . "ray[rllib]" pytest pytest-timeout hypothesis)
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
