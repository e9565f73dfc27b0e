PYTHON ?= python3
PORT ?= 8000

BIN := .venv/bin
INSTALLED := .venv/.installed
DEMO := .demo/demo

.PHONY: install serve test lint bench

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e '.[dev]'
	touch $@

# Built under another name, so that an interrupted run leaves no half-made demo.
$(DEMO): | $(INSTALLED)
	rm -rf $@.new
	mkdir -p $(@D)
	$(BIN)/python -m benchmarks.make_history $@.hg --changesets 200 --files 200
	$(BIN)/aiohg init $@.new
	$(BIN)/aiohg unbundle -R $@.new $@.hg
	rm $@.hg
	mv $@.new $@

serve: $(INSTALLED) $(DEMO)
	@echo "Try this in another terminal (there is an hg at $(BIN)/hg):"
	@echo "    hg clone http://127.0.0.1:$(PORT)/demo"
	@exec $(BIN)/aiohg-server serve .demo --host 127.0.0.1 --port $(PORT) --allow-push '*'

test: $(INSTALLED)
	old_hg=$$(scripts/old-hg) && AIOHG_TEST_OLD_HG=$$old_hg $(BIN)/pytest -n auto $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# Compiled first, as an installed copy would be, since some rows time whole processes.
bench: $(INSTALLED)
	$(BIN)/python -m compileall -q storage client server
	$(BIN)/python -m benchmarks $(ARGS)
