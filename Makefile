PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
TESTS := -n 2 --dist loadfile --no-loadscope-reorder
DEPLOY_TOOLS := slurm-wlm munge buildah debootstrap iproute2
# The tests fill the cores with processes, among which BLAS's own threads would only spin.
test test-quick test-lowest test-newest test-deploy docs: export OMP_NUM_THREADS = 1
test test-quick test-lowest test-newest test-deploy docs: export OPENBLAS_NUM_THREADS = 1
# The tests write files as UTF-8 without saying so. The package itself always says so.
test test-quick test-lowest test-newest: export PYTHONUTF8 = 1
# The tests start many processes, and each would compile every import anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick test-lowest test-newest test-deploy lint docs hooks reference benchmarks

demo: .venv/.installed
	$(BIN)/eegdask demo --out eegdask-demo
	$(BIN)/eegdask demo --study discover --out eegdask-demo-discover

test: .venv/.ready
	$(BIN)/pytest $(TESTS)

test-quick: .venv/.ready
	$(BIN)/pytest $(TESTS) -m "not slow"

test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -nE '/^dependencies/,/^]/s/^ *"([a-z0-9-]+)(\[.*\])?>=(.*)",/\1==\3/p' pyproject.toml \
		> .venv-lowest/bounds.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/bounds.txt --editable ".[dev]"
	.venv-lowest/bin/pytest $(TESTS)

test-newest:
	$(PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/pip install --quiet --editable ".[dev]"
	.venv-newest/bin/pytest $(TESTS)

# Needs root on Debian, and micromamba. Plain pytest does not collect files named check_*.py.
test-deploy: .venv/.ready .kube/bin/kube-apiserver
	apt-get update -qq
	DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(DEPLOY_TOOLS)
	$(BIN)/pytest $(TESTS) --verbose --durations 5 tests/deployed/check_*.py

.kube/bin/kube-apiserver:
	micromamba create --quiet --yes --prefix $(CURDIR)/.kube --channel conda-forge \
		kubernetes-server=1.34 kubernetes-client=1.34 etcd

lint: .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.ready
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs docs/_build/html

hooks: .venv/.ready
	$(INSTALL) pre-commit
	$(BIN)/pre-commit install

reference: .venv/.ready
	$(BIN)/python docs/generate.py
	$(BIN)/python docs/pictures/draw.py

benchmarks: .venv/.ready
	$(BIN)/python benchmarks/run.py $(ONLY)

.venv/.installed: pyproject.toml setup.py constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) pip
	$(INSTALL) --editable .
	touch $@

# Most modules of the test tools are never imported, so compiling is left to the first import.
.venv/.ready: pyproject.toml setup.py constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) pip
	$(INSTALL) --no-compile --editable ".[dev]"
	touch .venv/.installed $@
