# Every target sets up what it needs in .venv. PYTHON chooses the interpreter, 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The workers fill the cores, so the threads of BLAS and PyTorch would only spin against each other.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q --numprocesses=auto --maxprocesses=4 --dist=loadfile \
	--no-loadscope-reorder -p slow_first
# The pages' checkers come through npx, which keeps them in its own cache.
BIOME := npx --yes @biomejs/biome@2.6.9
TSC := npx --yes --package typescript@5.9.3 tsc

.PHONY: demo quick test lint

demo: .venv/installed
	$(BIN)/cwas demo

quick: .venv/installed-dev
	$(PYTEST) -m 'not slow'

test: .venv/installed-dev
	$(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIOME) ci --error-on-warnings --indent-style=space --line-width=120 cwas/editor/page/*.js cwas/view/*.js
	$(TSC) --allowJs --checkJs --noEmit --strict --target es2023 --module preserve cwas/editor/page/main.js cwas/view/mixer.js

.venv/created:
	$(PYTHON) -m venv .venv
	touch $@

.venv/installed: pyproject.toml .venv/created
	$(PIP) --editable .
	touch $@

# loristrck, an independent reader of SDIF, is no part of the extra, since pip might try to compile it.
.venv/installed-dev: pyproject.toml .venv/created
	$(PIP) --editable '.[dev]'
	$(PIP) --only-binary :all: loristrck || echo "loristrck has no wheel for this system: its test will be skipped"
	touch $@ .venv/installed

.venv/installed-fit: .venv/installed-dev
	$(PIP) --editable '.[fit]'
	touch $@
