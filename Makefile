PYTHON ?= python3
PORT ?= 8000

BIN := .venv/bin
SERVING := .venv/.serving
INSTALLED := .venv/.installed
DEMO := .demo/demo
CONTEXT ?= .
KERNEL := $(wildcard storage/aiohg_storage/_kernel/*.[ch])

# Where Debian puts nginx and nats-server, and where scripts/cluster-tools does.
export PATH := $(PATH):/usr/sbin:$(CURDIR)/.tools/debian/usr/sbin:$(CURDIR)/.tools/debian/usr/bin

PYTEST = old_hg=$$(scripts/old-hg) && AIOHG_TEST_OLD_HG=$$old_hg $(BIN)/pytest -n auto --dist worksteal

.PHONY: install serve quick test sanitize record lint bench check-image

install: $(INSTALLED)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# The product, and an hg to try the demo with.
$(SERVING): pyproject.toml $(KERNEL) | $(BIN)/pip
	$(BIN)/pip install --quiet -e '.[demo]'
	touch $@

# That, and the tools for tests and checks.
$(INSTALLED): pyproject.toml $(KERNEL) | $(BIN)/pip
	$(BIN)/pip install --quiet -e '.[dev]'
	touch $@ $(SERVING)

# Built under another name, so that an interrupted run leaves no half-made demo.
$(DEMO): | $(SERVING)
	rm -rf $@.new
	mkdir -p $(@D)
	$(BIN)/python -m benchmarks.make_history $@.hg --changesets 200 --files 200
	$(BIN)/aiohg init $@.new
	$(BIN)/aiohg unbundle -R $@.new $@.hg
	rm $@.hg
	mv $@.new $@

serve: $(SERVING) $(DEMO)
	@echo "Try this in another terminal (there is an hg at $(BIN)/hg):"
	@echo "    hg clone http://127.0.0.1:$(PORT)/demo"
	@exec $(BIN)/aiohg-server serve .demo --host 127.0.0.1 --port $(PORT) --allow-push '*'

# A part of every layer. It needs no nginx, NATS or browser.
quick: $(INSTALLED)
	$(PYTEST) $$(grep -v '^#' tests/quick.txt) $(ARGS)

test: $(INSTALLED)
	scripts/cluster-tools
	scripts/browser
	$(PYTEST) $(ARGS)

# The kernel's tests and those of mutated input, under AddressSanitizer and UBSan.
sanitize: $(INSTALLED)
	scripts/sanitize $(ARGS)

# Adds new public names, flags, settings and routes to tests/public/surface.txt.
record: $(INSTALLED)
	$(BIN)/python -m tests.public.record

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Compiled first, as an installed copy would be, since some rows time whole processes.
bench: $(INSTALLED)
	scripts/cluster-tools
	$(BIN)/python -m compileall -q storage client server
	$(BIN)/python -m benchmarks $(ARGS)

check-image: $(INSTALLED)
	$(BIN)/python scripts/check-image $(CONTEXT)
