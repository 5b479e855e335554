"""`call-cis`, `calibrate-null` and `call-interaction`: one scan each, into one file."""

from pathlib import Path
from typing import Any

from plainqtl.genotypes.source import Genotypes
from plainqtl.options import CALL_OPTIONS, INTERACTION_OPTIONS, NULL_OPTIONS
from plainqtl.pipeline.job import start
from plainqtl.pipeline.request import Request
from plainqtl.pipeline.scanning import Caller
from plainqtl.runtime.log import progress, timed
from plainqtl.settings import Options, PathLike, Paths, as_paths
from plainqtl.store import results
from plainqtl.store.fit_file import read_fit
from plainqtl.store.kinds import INTERACTION, NULL, PAIRS
from plainqtl.variants.settings import FieldSettings


def call_cis(*, genotypes: Paths, fit: PathLike, out: PathLike, **options: Any) -> Path:
    """Test every variant in each gene's window, write the pairs, and return their path."""
    return _scan(PAIRS, genotypes, fit, out, Options(options, CALL_OPTIONS))


def calibrate_null(*, genotypes: Paths, fit: PathLike, out: PathLike, **options: Any) -> Path:
    """Fit the null of each window's best statistic, write the fits, and return their path."""
    return _scan(NULL, genotypes, fit, out, Options(options, NULL_OPTIONS))


def call_interaction(*, genotypes: Paths, fit: PathLike, out: PathLike, **options: Any) -> Path:
    """Test each variant's interaction with the variable in the file `interaction`."""
    return _scan(INTERACTION, genotypes, fit, out, Options(options, INTERACTION_OPTIONS))


def _scan(kind: str, genotypes: Paths, fit: PathLike, out: PathLike, options: Options) -> Path:
    paths = as_paths(genotypes)
    with start(options, out, [Path(fit), *paths], folder=False) as job:
        model = read_fit(Path(fit))
        source = Genotypes(paths, options[FieldSettings].genotype_field, job.pool)
        request = Request(model, source, [kind], job)
        results.require_replaceable(job.space.out, request.record() | {"kind": kind}, job.overwrite)
        with timed("The scan"), progress(len(request.genes), "genes") as bar:
            caller = Caller(model, request)
            caller.write(caller.parts, {kind: job.staged}, bar)
        job.space.publish([job.staged])
    return Path(out)
