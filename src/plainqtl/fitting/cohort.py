"""Read expression, covariates and groups, and join their samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import FEWEST_DEGREES_OF_FREEDOM, MOST_SAMPLES
from plainqtl.runtime.log import log
from plainqtl.settings import Options
from plainqtl.stats.projection import covariate_basis
from plainqtl.tables.covariates import Covariates, encode_covariates, read_covariate_file
from plainqtl.tables.expression import Expression
from plainqtl.tables.gene_names import Annotation
from plainqtl.tables.matrix import open_expression
from plainqtl.tables.samples import (
    Sample,
    SampleNames,
    choose_samples,
    join_samples,
    read_sample_map,
)
from plainqtl.tables.settings import CovariateSettings, SampleSettings


@dataclass(frozen=True)
class Cohort:
    """Samples and genes sorted by id. Covariates are complete and linearly independent."""

    expression: Expression
    sample_ids: list[str]  # as in the file
    covariates: Covariates
    redundant_covariates: list[str]
    sample_map: dict[str, str]
    matching: dict[str, Any]  # how many samples matched, and which were left out


def read_cohort(
    expression: Path,
    covariates: Sequence[Path],
    options: Options,
    genotypes: Genotypes | None = None,
    annotation: Annotation | None = None,
) -> Cohort:
    selection = options[SampleSettings]
    settings = options[CovariateSettings]
    file = open_expression(expression, annotation)
    if not covariates:
        options.warn_unused("missing_covariates", because="without --covariates")
    if selection.sample_map is None:
        options.warn_unused("covariate_ids", because="without --sample-map")
    mapping = read_sample_map(selection.sample_map, file.samples)
    chosen = choose_samples(file.samples, mapping, selection.samples, expression)
    _warn_of_shared_donors(chosen, mapping, selection.sample_map)
    names = SampleNames.of(chosen, mapping)
    named = {names.for_sample(sample.own_id): sample for sample in chosen}
    sources: dict[str, Sequence[str]] = {str(expression): list(named)}
    if genotypes:
        sources[genotypes.name] = [x for donor in genotypes.samples for x in names.for_donor(donor)]
        join_samples(sources, quietly=True)
    naming = settings.covariate_ids
    tables = [read_covariate_file(path, list(named), names, naming) for path in covariates]
    joined = join_samples(sources | {str(table.path): table.samples for table in tables})
    if genotypes:
        joined.record["in_file"][genotypes.name] = len(genotypes.samples)
    samples = joined.samples
    if len(samples) > MOST_SAMPLES:
        raise InputError(
            f"{len(samples):,} samples are more than the limit of {MOST_SAMPLES:,}. "
            "Select some with --samples."
        )
    known = encode_covariates(tables, samples, settings)
    incomplete = [samples[i] for i in np.flatnonzero(np.isnan(known.values).any(axis=0))]
    if incomplete:
        samples, known = _complete(known, samples, incomplete, settings, covariates)
    known, redundant = independent_covariates(known)
    log.info("%d samples matched, with %d covariates.", len(samples), len(known.names))
    return Cohort(
        expression=file.read({name: named[name].position for name in samples}),
        sample_ids=[named[name].own_id for name in samples],
        covariates=known,
        redundant_covariates=redundant,
        sample_map=mapping,
        matching=joined.record | {"matched": len(samples), "missing_covariates": incomplete},
    )


def _warn_of_shared_donors(
    chosen: list[Sample], mapping: dict[str, str], path: Path | None
) -> None:
    """Half of a swap looks like this."""
    given = {sample.mapped_id for sample in chosen if sample.own_id in mapping}
    unlisted = [x.own_id for x in chosen if x.own_id not in mapping and x.own_id in given]
    if unlisted:
        log.warning(
            f"{path} gives other samples to the donors {some(unlisted)}, and does not list the "
            "samples that have those ids. They are taken to be of the same donors. If that is "
            "meant, list them too; if not, map them to their own donors."
        )


def _complete(
    known: Covariates,
    samples: list[str],
    incomplete: list[str],
    settings: CovariateSettings,
    paths: Sequence[Path],
) -> tuple[list[str], Covariates]:
    missing = np.isnan(known.values)
    if empty := [name for name, row in zip(known.names, missing, strict=True) if row.all()]:
        raise InputError(
            f"{some(paths)}: covariate {some(empty)} has no values at all. "
            "Remove it, or give --exclude-covariates."
        )
    variables = [name.split("=")[0] for name in known.names]  # a category's indicators are one
    places = [f"{variables[row]} of {samples[column]}" for row, column in np.argwhere(missing)]
    cells = list(dict.fromkeys(places))
    if settings.missing_covariates == "error":
        raise InputError(
            f"{some(paths)}: covariate values are missing: {some(cells)}. Fill them in, or give "
            "--missing-covariates drop (the samples) or impute (the mean)."
        )
    if settings.missing_covariates == "impute":
        log.warning("%d missing covariate values are set to the mean: %s.", len(cells), some(cells))
        means = np.nanmean(known.values, axis=1, keepdims=True)
        return samples, Covariates(known.names, np.where(missing, means, known.values))
    log.warning(
        "%d samples lack a covariate and are left out: %s.", len(incomplete), some(incomplete)
    )
    kept = ~missing.any(axis=0)
    complete = Covariates(known.names, known.values[:, kept])
    return [samples[i] for i in np.flatnonzero(kept)], complete


def independent_covariates(known: Covariates) -> tuple[Covariates, list[str]]:
    """Those that add a direction to the ones before them, and the names of the rest."""
    samples = known.values.shape[1]
    independent = covariate_basis(known.values)[1] if samples else np.zeros(len(known.names), bool)
    dof = samples - independent.sum() - 2  # less the intercept and the variant
    if dof < FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(
            f"{samples} samples with {len(known.names)} covariates leave fewer than "
            f"{FEWEST_DEGREES_OF_FREEDOM} degrees of freedom. Use more samples or fewer covariates."
        )
    names = np.array(known.names, object)
    if redundant := list(names[~independent]):
        log.warning(
            f"{len(redundant)} covariates are constant, repeated or collinear, and are dropped: "
            f"{some(redundant, 20)}."
        )
    return Covariates(list(names[independent]), known.values[independent]), redundant
