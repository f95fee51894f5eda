PROFILE ?= full
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif

.PHONY: reproduce test browser-test lab lint notebooks pins site

reproduce: .venv/has-study
	$(BIN)/qcore reproduce --profile $(PROFILE)

test: .venv/has-dev
	$(BIN)/pytest --nbval --nbval-current-env --numprocesses auto --dist loadscope

# It uses the program `chromium` if there is one, and otherwise Playwright's own.
browser-test: .venv/has-dev .venv/has-browser site runs/mathjax
	command -v chromium || $(BIN)/playwright install chromium
	$(BIN)/pytest tests/browser/check_lab.py tests/browser/check_site.py

# The site's script for mathematics, in the version of docs/site/conf.py, so that the test needs no network.
runs/mathjax:
	npm install --silent --no-save --prefix $@ mathjax@3.2.2

# It starts afresh, so that no removed page stays and no warning is skipped.
site: .venv/has-site
	rm -rf runs/site runs/sphinx
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir runs/sphinx . runs/site
	cp runs/site/README.html runs/site/index.html

lab: .venv/has-study
	$(BIN)/qcore compile
	$(BIN)/jupyter lab --config=jupyter_lab_config.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# Store the quick profile's outputs in the notebooks, for nbval to compare with.
notebooks: .venv/has-dev
	QCORE_PROGRESS=0 $(BIN)/jupyter nbconvert --execute --inplace notebooks/*.ipynb \
		--ExecutePreprocessor.record_timing=False --ExecutePreprocessor.store_widget_state=False

pins: .venv/pyvenv.cfg
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file constraints.txt

.venv/has-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet -c constraints.txt -e '.[$*]'
	touch $@

.venv/pyvenv.cfg:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed; set PYTHON=...")'
	$(PYTHON) -m venv .venv
