# Each target installs what it needs into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint validate bench testdata clean

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@

demo: $(VENV)/.installed  ## raw counts to eGenes, on testdata/
	$(BIN)/plainqtl normalize --counts testdata/counts.gct.gz --genes testdata/genes.gtf.gz \
		--out build/demo/expression.bed.gz --overwrite
	$(BIN)/plainqtl run --genotypes testdata/genotypes.vcf.gz \
		--expression build/demo/expression.bed.gz --covariates testdata/covariates.tsv \
		--out build/demo/results --overwrite

test: $(VENV)/.installed
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: $(VENV)/.installed  ## error rates and power; see docs/validation.md
	$(BIN)/python -m benchmarks.validate $(ARGS)

bench: $(VENV)/.installed  ## speed beside tensorQTL; see docs/performance.md
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks.speed $(ARGS)

testdata: $(VENV)/.installed
	$(BIN)/plainqtl simulate --out testdata --overwrite --seed 1 --samples 120 --genes 720 \
		--chromosomes 6 --variants 1200 --length 12000000

clean:
	rm -rf build dist $(VENV)
