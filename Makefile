PYTHON ?= python3
BIN := .venv/bin

.PHONY: leaderboard test test-quick test-bounds test-lowest lint benchmarks results report docs site

leaderboard: .venv/core
	$(BIN)/pricing-gym leaderboard --workers 2

# Many tests start Python anew, which is quicker with the package's bytecode at hand.
test: .venv/dev
	$(BIN)/python -m compileall -q pricing_gym agents baselines
	$(BIN)/pytest -q -n 2 --dist worksteal

test-quick: .venv/dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

# The kernels' tests, with every index checked. The kernels are compiled anew for it.
test-bounds: .venv/dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q -n 2 --dist worksteal -m "not slow" \
		tests/market tests/families tests/task_lists tests/envs tests/test_releases.py

# Tests of the core and of each extra, with each dependency at the lowest version that pyproject.toml
# allows. Only torch stays at the tested version, since its older builds bring gigabytes of CUDA.
test-lowest: .venv/lowest/ready
	.venv/lowest/bin/pytest -q -n 2 tests/core tests/market tests/families/test_known_and_unknown_demand.py \
		tests/families/test_learning_values.py tests/families/test_network.py \
		tests/evaluation/test_scores.py tests/envs/test_options.py tests/test_releases.py \
		tests/calibration tests/competition tests/agents tests/leaderboard/test_suites.py tests/cli \
		-W default -m "not slow"

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/dev
	$(BIN)/python benchmarks/write_page.py docs/speed.md

# The official results of all suites. It resumes; remove a method's folder to train it again.
results: .venv/dev
	$(BIN)/python benchmarks/official.py

# The page, tables and figures of the results that are there.
report: .venv/core
	$(BIN)/pricing-gym report results --out results --overwrite

docs: .venv/dev
	$(BIN)/python docs/generate.py
	$(BIN)/python docs/draw.py
	$(BIN)/python examples/collusion.py --out docs/figures/impulse.png
	$(BIN)/pricing-gym reproduce --out docs --overwrite
	$(BIN)/pricing-gym explain MultiStore-v0 --policy results/classic/ppo/MultiStore-v0/seed-0 \
		--out docs/figures/explain.png --overwrite

# The manual as a site that works offline, from site/index.html. A broken link fails it.
site: .venv/dev report
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

.venv/core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev: .venv/core
	$(BIN)/pip install -q torch==2.13.0
	$(BIN)/pip install -q -e ".[dev]"
	touch $@

.venv/lowest/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv/lowest
	sed -n '/^dependencies/,/^]/s/ *"\([a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $@.txt
	grep -E '^(rl|cluster|data|offline|competition) =' pyproject.toml | grep -oE '[][a-z0-9-]+>=[0-9.]+' \
		| grep -v '^torch' | sed 's/>=/==/' >> $@.txt
	.venv/lowest/bin/pip install -q torch==2.13.0
	.venv/lowest/bin/pip install -q -r $@.txt -e . pytest pytest-xdist hypothesis openpyxl playwright psutil
	touch $@
