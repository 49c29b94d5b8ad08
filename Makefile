PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test lint sample bench clean

demo: $(READY)
	$(BIN)/mmcodegen build examples/pendulum.py
	$(BIN)/python examples/ten_million_steps.py

test: $(READY)
	$(BIN)/pytest -q -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

sample: $(READY)
	$(BIN)/mmcodegen build examples/pendulum.py

bench: $(READY)
	$(BIN)/pip install --quiet --only-binary heyoka --editable ".[bench]"
	$(BIN)/python benchmarks/derived.py
	$(BIN)/python benchmarks/derived_pde.py
	$(BIN)/python benchmarks/ode.py
	$(BIN)/python benchmarks/stencils.py
	$(BIN)/python benchmarks/discover.py
	$(BIN)/python benchmarks/long_runs.py

clean:
	rm -rf .venv dist .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
