# Each target sets up what it needs in .venv. ARGS goes to the command: make run ARGS="--db /tmp/a.db"
PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo run test quick lint generate screenshot bench fuzz

install: .venv/.installed

.venv/.developing: EXTRAS = [dev]
.venv/.installed .venv/.developing: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	ln -sf $(BIN)/mvpn-collector mvpn-collector
	touch .venv/.installed $@

demo run: .venv/.installed
	@exec $(BIN)/mvpn-collector $@ $(ARGS)

# The tests start thousands of processes, and PYTHONDONTWRITEBYTECODE would have each one compile the source.
test quick: export PYTHONDONTWRITEBYTECODE =

test: .venv/.developing
	$(BIN)/python -m compileall -q -j0 agent bench collector schema
	$(BIN)/pytest --numprocesses 4 --dist worksteal $(ARGS)

# The tests that start no process, with fewer random cases. tests/quick.py has the rule.
quick: .venv/.developing
	$(BIN)/pytest --quick --numprocesses 2 --dist worksteal --quiet $(ARGS)

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrites the SMI files and docs/mib-objects.md from the MIB declarations.
generate: .venv/.installed
	$(BIN)/mvpn-collector mibs agent/smi
	$(BIN)/python -m agent.mibs.reference > docs/mib-objects.md

# Renews the README's picture; ARGS=FOLDER saves every page there instead, at two widths. It needs chromium.
screenshot: .venv/.developing
	$(BIN)/python -m tests.screenshot $(ARGS)

bench: .venv/.developing
	$(BIN)/python -m bench $(ARGS)

fuzz: .venv/.developing
	$(BIN)/pip install --quiet --disable-pip-version-check atheris
	$(BIN)/python -m tests.fuzz $(ARGS)
