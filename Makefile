# Each target installs what it needs: into .venv, or for test-lowest under build/.
PYTHON ?= python3
VENV ?= .venv
JOBS ?= 2
BIN = $(VENV)/bin
LOWEST = build/lowest
SNAKEMAKE = build/bin/snakemake
KERNEL_TESTS = $(BIN)/pytest -q --numprocesses $(JOBS) tests/products tests/models/test_packed.py \
	tests/variants/test_screening.py tests/genotypes/test_lines.py

.PHONY: demo test test-slow test-lowest test-kernels lint validate bench testdata clean

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable ".[test,lint]"
	touch $@

# Snakemake gets an environment apart, so that its needs cannot raise any of our versions.
$(SNAKEMAKE):
	$(PYTHON) -m venv build/snakemake-venv
	build/snakemake-venv/bin/pip install --quiet $(PIP_FLAGS) snakemake
	mkdir -p $(@D)
	ln -sf ../snakemake-venv/bin/snakemake $@

$(LOWEST)/.installed: pyproject.toml
	rm -rf $(LOWEST)
	$(PYTHON) -m venv $(LOWEST)/tools
	$(LOWEST)/tools/bin/pip install --quiet uv "snakemake==8.26.0"
	$(PYTHON) -m venv --without-pip $(LOWEST)/venv
	$(LOWEST)/tools/bin/uv pip install --python $(LOWEST)/venv --resolution lowest-direct \
		--editable ".[test]"
	ln -s ../../tools/bin/snakemake $(LOWEST)/venv/bin/
	touch $@

demo: $(VENV)/.installed  ## raw counts to eGenes, on testdata/
	$(BIN)/plainqtl normalize --counts testdata/counts.gct.gz --genes testdata/genes.gtf.gz \
		--out build/demo/expression.bed.gz --overwrite
	$(BIN)/plainqtl run --genotypes testdata/genotypes.vcf.gz \
		--expression build/demo/expression.bed.gz --covariates testdata/covariates.tsv \
		--out build/demo/results --overwrite

test: $(VENV)/.installed
	$(BIN)/pytest -q --numprocesses $(JOBS) --dist worksteal -m "not slow"

test-slow: $(VENV)/.installed $(SNAKEMAKE)  ## whole workflows, of dozens of jobs each
	PATH="$(abspath build/bin):$$PATH" $(BIN)/pytest -q -m slow

test-lowest: $(LOWEST)/.installed  ## the tests, at the lowest versions that we declare
	PATH="$(abspath $(LOWEST))/venv/bin:$$PATH" pytest -q --numprocesses $(JOBS) --dist worksteal

test-kernels: $(VENV)/.installed  ## on x86-64: compiled for older CPUs, and with checks of bounds
	NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma,+bmi2,+popcnt $(KERNEL_TESTS)
	NUMBA_CPU_NAME=generic NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/checked $(KERNEL_TESTS)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

validate: $(VENV)/.installed  ## every statistical check; see docs/validation.md
	$(BIN)/python -m benchmarks.validate $(ARGS)

bench: $(VENV)/.installed  ## speed beside tensorQTL; see docs/performance.md
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks.speed $(ARGS)

testdata: $(VENV)/.installed
	$(BIN)/plainqtl simulate --out testdata --overwrite --seed 1 --samples 120 --genes 720 \
		--chromosomes 6 --variants 1200 --length 12000000 --gwas

clean:
	rm -rf build dist $(VENV)
