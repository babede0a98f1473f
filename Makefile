# Every target sets up what it needs in $(VENV), given Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := -m pip install --quiet --disable-pip-version-check
INSTALL := $(BIN)/python $(PIP) --constraint constraints.txt
SUITE := $(BIN)/python -m pytest --numprocesses 3 --dist worksteal
OLDEST := build/oldest
NEWEST_PYTHON ?= $(shell $(PYTHON) tests/portability/newest_python.py)
# The parts of the quick suite that lean most on Python itself: files, asyncio, TLS, SQLite and processes.
CORE := $(wildcard tests/test_*.py) tests/readers tests/wire tests/tls tests/services tests/portability

.PHONY: demo test test-slow test-textbook test-oldest test-newest test-compose lint stubs

demo: $(VENV)/.product
	$(BIN)/dnadmm demo $(ARGS)

test: $(VENV)/.test
	$(SUITE) -m 'not slow' $(ARGS)

test-slow: $(VENV)/.test
	$(SUITE) -m slow --ignore tests/textbook $(ARGS)

# In one process, since each of several would have R write every table again.
test-textbook: $(VENV)/.test
	$(BIN)/python -m pytest tests/textbook $(ARGS)

test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/python -m pytest -W ignore::DeprecationWarning tests/portability/test_libraries.py $(ARGS)

# Each version of Python has an environment of its own. Most of its libraries go unused, so pip compiles none.
test-newest:
	@python='$(NEWEST_PYTHON)' && \
	version=$$("$$python" -c 'import platform; print(platform.python_version())') && \
	echo "Testing on Python $$version, $$python" && \
	PIP_COMPILE=0 $(MAKE) test PYTHON="$$python" VENV="build/python-$$version" ARGS="$(CORE) $$ARGS"

test-compose: $(VENV)/.test
	$(BIN)/python -m pytest tests/containers $(ARGS)

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	rm -rf build/stubs && mkdir -p build/stubs
	$(BIN)/python proto/generate.py build/stubs
	diff -r -x __init__.py -x __pycache__ build/stubs/dnadmm/net/wire/stubs dnadmm/net/wire/stubs

stubs: $(VENV)/.lint
	$(BIN)/python proto/generate.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dn-admm needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(BIN); exit 1; }

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --only-binary :all: --editable . || { \
		echo 'The pinned versions cannot be installed here, so trying any that pyproject.toml allows.'; \
		$(BIN)/python $(PIP) --prefer-binary --editable .; }
	touch $@

$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch $@

# Every dependency at its lower bound. Not all of those have wheels for a Python later than 3.12.
$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([^"]*\)".*/\1==\2/p' pyproject.toml >$(OLDEST)/bounds.txt
	$(OLDEST)/bin/python $(PIP) --no-compile --requirement $(OLDEST)/bounds.txt --editable . pandas pytest pytest-timeout
	touch $@
