# C=08 names one page. RENDERER=quarto or preview forces a renderer.
# REUSE=1 keeps the outputs of pages whose code has not changed, for work on the prose.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
RENDERER ?= auto
QUARTO := quarto-cli==1.10.18

PY := .venv/bin/python
BOOK := $(PY) -m tools.book --renderer=$(RENDERER) $(if $(REUSE),--reuse)
PYTEST := $(PY) -m pytest -q -n auto --dist loadscope
NBVAL := --nbval --nbval-current-env
CHAPTER_OUTPUTS := $(wildcard tests/notebooks/[0-9]*.ipynb)

# Pages and tests already run side by side, one to a core.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: book test quick lint setup accept chapter notebooks bench calibrate wheel clean

book: setup $(if $(filter preview,$(RENDERER)),,.venv/quarto.log)
	@$(BOOK) build

# The chapters go first, so that the appendices and the ledger's tests find fresh records.
test: lint
	$(PYTEST) $(NBVAL) $(sort $(CHAPTER_OUTPUTS)) tests/book/test_students.py
	$(PYTEST) $(NBVAL) --ignore-glob='tests/notebooks/[0-9]*' --ignore=tests/book/test_students.py

quick: lint
	$(PYTEST) -m "not slow"

lint: setup
	$(PY) -m ruff check
	$(PY) -m ruff format --check
	$(PY) -m mypy
	.venv/bin/lint-imports --no-cache --no-logo

accept: setup
	@$(BOOK) accept $(C)

chapter: setup
	@$(BOOK) draft $(C)

notebooks: setup
	@$(BOOK) notebooks

bench: setup
	$(PY) -m benchmarks.speed

calibrate: setup
	$(PY) -m benchmarks.calibration

wheel: setup
	$(PY) -m tools.check_wheel

clean:
	rm -rf _book _build .quarto

setup: .venv/installed

.venv/installed: requirements.txt
	test -x $(PY) || $(PYTHON) -m venv .venv
	$(PY) -m pip install --quiet --disable-pip-version-check -r requirements.txt
	$(PY) -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	touch $@

# Quarto's package downloads its program while installing, which a closed network refuses.
# One try is made; delete the log to try again.
.venv/quarto.log: | .venv/installed
	@(command -v quarto || $(PY) -m pip install $(QUARTO) || true) > $@ 2>&1
