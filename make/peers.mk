# The outside Modbus programs that the system tests talk to, and the checks of the Python files.

PACKAGES += mbpoll libmodbus-dev python3-venv git
VENV := target/venv
TEST_NEEDS += $(VENV)/installed
CHECKS += python-lint

# Without this, a test whose peer is missing says so and passes.
rust-tests: export PLCLINK_REQUIRE_PEERS := 1

$(VENV)/installed: tests/python/requirements.txt | packages
	python3 -m venv --clear $(VENV)
	$(VENV)/bin/pip install --quiet --requirement $<
	touch $@

.PHONY: python-lint
python-lint: PYTHON_FILES = $(or $(shell git ls-files '*.py' 2>/dev/null),$(wildcard tests/python/*.py))
python-lint: $(VENV)/installed
	$(VENV)/bin/ruff check --no-cache $(PYTHON_FILES)
	$(VENV)/bin/ruff format --no-cache --check $(PYTHON_FILES)
	$(VENV)/bin/mypy --strict --cache-dir target/mypy $(PYTHON_FILES)
