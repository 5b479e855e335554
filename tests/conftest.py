import pytest
from cohorts import TESTDATA, Run, simulate
from tissues import runs

import plainqtl
from plainqtl.runtime.pool import Pool
from plainqtl.runtime.tuning import tune_process


def pytest_configure():
    """As in the program: fewer collections and page faults make the tests quicker."""
    tune_process()


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """As in the program. On small matrices, BLAS's own threads only wait for each other."""
    with Pool(1):
        yield


@pytest.fixture(scope="session")
def _small():
    return simulate()


@pytest.fixture
def cohort(_small):
    """70 samples, 150 genes and 600 variants on three chromosomes; the test's own copy."""
    return _small.copy()


@pytest.fixture
def tiny(cohort):
    """The same with 15 genes: for tests of what goes in and out, not of the model."""
    return cohort.with_genes(list(range(0, 150, 10)))


@pytest.fixture(scope="session")
def inputs():
    """testdata/, as keyword arguments of `plainqtl.run`."""
    return {
        "genotypes": TESTDATA / "genotypes.vcf.gz",
        "expression": TESTDATA / "expression.bed.gz",
        "covariates": TESTDATA / "covariates.tsv",
    }


@pytest.fixture(scope="session")
def default_run(inputs, tmp_path_factory):
    """The default run on testdata/. Copy its folder before writing into it."""
    return Run(plainqtl.run(out=tmp_path_factory.mktemp("default") / "out", **inputs))


@pytest.fixture(scope="session")
def tissues(tmp_path_factory):
    """The folders of three small runs: see `tissues.runs`."""
    return runs(tmp_path_factory.mktemp("tissues"))
