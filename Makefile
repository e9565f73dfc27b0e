PYTHON ?= python3
PORT ?= 8000

BIN := .venv/bin
INSTALLED := .venv/.installed
DEMO := .demo/demo
CONTEXT ?= .

# Where Debian puts nginx and nats-server, and where scripts/cluster-tools does.
export PATH := $(PATH):/usr/sbin:$(CURDIR)/.tools/debian/usr/sbin:$(CURDIR)/.tools/debian/usr/bin

.PHONY: install serve test lint bench check-image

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
	scripts/cluster-tools
	scripts/browser
	old_hg=$$(scripts/old-hg) && AIOHG_TEST_OLD_HG=$$old_hg $(BIN)/pytest -n auto $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# Compiled first, as an installed copy would be, since some rows time whole processes.
bench: $(INSTALLED)
	scripts/cluster-tools
	$(BIN)/python -m compileall -q storage client server
	$(BIN)/python -m benchmarks $(ARGS)

check-image: $(INSTALLED)
	$(BIN)/python scripts/check-image $(CONTEXT)
