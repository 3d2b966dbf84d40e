# Each target makes its own virtual environment, all but test-lowest from the pins in constraints.txt.
PYTHON ?= python3
WORKERS ?= 2
SOURCES := pyproject.toml constraints.txt
# Each file's tests stay on one worker, which builds their fixtures once. tests/conftest.py orders the files.
# eatmydata, if it is installed, spares the tests from waiting for the disk at each fsync.
PYTEST = $(shell command -v eatmydata) $(dir $<)bin/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo demo-wide test test-slow test-lowest lint docs bench deb deb-station test-system pins clean

demo: .venv-demo/ready
	.venv-demo/bin/geotdoa-sim demo --out demo

demo-wide: .venv-demo/ready
	.venv-demo/bin/geotdoa-sim demo --wide --out demo-wide

# With SLOW=1 it runs the slow tests too.
test: .venv/ready
	$(PYTEST) $(if $(SLOW),-m "slow or not slow")

test-slow: .venv/ready
	$(PYTEST) -m slow

# The quick tests, on the oldest version that pyproject.toml allows of each library.
test-lowest: .venv-lowest/ready
	$(PYTEST)

lint: .venv/ready
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy

docs: .venv/ready
	.venv/bin/python -m tests.config_page

BENCH ?= $(basename $(notdir $(shell grep -l __main__ benchmarks/*.py)))
bench: .venv/ready
	@status=0; for name in $(BENCH); do \
		echo "== $$name"; .venv/bin/python -m benchmarks.$$name || status=1; \
	done; exit $$status

deb:
	packaging/build-debs

deb-station:
	packaging/build-debs station

# Needs root, debootstrap, qemu-system-x86, g++ and libsoapysdr-dev. See docs/architecture.md.
test-system: build/system/base/root.img deb .venv/ready
	.venv/bin/pytest --exitfirst --verbose --timeout 0 --durations 0 tests/system/lifetime.py tests/system/upgrade.py

build/system/base/root.img: tests/system/make-image
	$< $(@D)

# Moves every pin to the newest version that pyproject.toml allows.
pins:
	$(PYTHON) -m venv --clear .venv-pins
	.venv-pins/bin/pip install --quiet --prefer-binary ".[test,dask]"
	.venv-pins/bin/pip list --format freeze --exclude geotdoa --exclude pip --exclude setuptools > constraints.txt

clean:
	rm -rf .venv .venv-* build dist demo demo-wide *.egg-info

.venv/ready: EXTRAS := [test,dask]
.venv/ready .venv-demo/ready: $(SOURCES)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --prefer-binary --constraint constraints.txt --editable ".$(EXTRAS)"
	touch $@

.venv-lowest/ready: pyproject.toml tests/lowest.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) -m tests.lowest > $(@D)/lowest.txt
	$(@D)/bin/pip install --quiet --prefer-binary --constraint $(@D)/lowest.txt --editable ".[test,dask]"
	touch $@
