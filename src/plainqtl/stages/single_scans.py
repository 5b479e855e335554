"""`call-cis`, `calibrate-null` and `call-interaction`: one scan each, into one file."""

from pathlib import Path
from typing import Any

from plainqtl.io import results
from plainqtl.io.fit_file import read_fit
from plainqtl.io.genotypes.source import Genotypes
from plainqtl.runtime.log import progress, timed
from plainqtl.settings import (
    CALL_OPTIONS,
    INTERACTION_OPTIONS,
    NULL_OPTIONS,
    FieldSettings,
    Options,
    PathLike,
    Paths,
    as_paths,
)
from plainqtl.stages import calling
from plainqtl.stages.common import start


def call_cis(*, genotypes: Paths, fit: PathLike, out: PathLike, **options: Any) -> Path:
    """Test every variant in each gene's window, write the pairs, and return their path."""
    return _scan(calling.PAIRS, genotypes, fit, out, Options(options, CALL_OPTIONS))


def calibrate_null(*, genotypes: Paths, fit: PathLike, out: PathLike, **options: Any) -> Path:
    """Fit the null of each window's best statistic, write the fits, and return their path."""
    return _scan(calling.NULL, genotypes, fit, out, Options(options, NULL_OPTIONS))


def call_interaction(*, genotypes: Paths, fit: PathLike, out: PathLike, **options: Any) -> Path:
    """Test each variant's interaction with the variable in the file `interaction`."""
    return _scan(calling.INTERACTION, genotypes, fit, out, Options(options, INTERACTION_OPTIONS))


def _scan(kind: str, genotypes: Paths, fit: PathLike, out: PathLike, options: Options) -> Path:
    paths = as_paths(genotypes)
    with start(options, out, [Path(fit), *paths], folder=False) as job:
        model = read_fit(Path(fit))
        source = Genotypes(paths, options[FieldSettings].genotype_field, job.pool)
        request = calling.Request(model, source, [kind], job)
        results.require_replaceable(job.space.out, request.record() | {"kind": kind}, job.overwrite)
        with timed("The scan"), progress(len(request.genes), "genes") as bar:
            caller = calling.Caller(model, request)
            caller.write(caller.parts, {kind: job.staged}, bar)
        job.space.publish([job.staged])
    return Path(out)
