"""Expression that was already adjusted, or that has duplicates: say so, and add the covariates.

A model that learns from the genes would give a direction without variance an enormous precision.
Genotypes still vary there, and would drown every eQTL.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.fitting import memory
from plainqtl.fitting.design import Design
from plainqtl.fitting.hollows import (
    Hollows,
    differences,
    find_hollows,
    indicators,
    may_have_hollows,
)
from plainqtl.limits import FEWEST_DEGREES_OF_FREEDOM
from plainqtl.models.protocol import Training
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.stats.copies import near_copies, telling_genes
from plainqtl.stats.projection import covariate_basis, project
from plainqtl.stats.shapes import many_samples
from plainqtl.tables.covariates import Covariates

_MOST_SAMPLES_WITHOUT_MODEL = 2000  # --model none has no other use for the spectrum
_BEYOND_COVARIATES = 0.3  # a unit direction with less outside them is one of them, blurred
_DUPLICATE = "duplicate"


def with_hollows_covered(
    design: Design, training: Training, pool: Pool, always: bool = False
) -> Design:
    """The design with a covariate for each hollow direction; the same object if it has none.

    Under `--model none` they are only reported, unless `always`.
    """
    learns = design.settings.model != "none"
    genes = len(training.residuals)
    if genes < training.dimensions:
        if learns:
            _warn_of_few_genes(genes, design)
        return design
    if not learns and len(design.samples) > _MOST_SAMPLES_WITHOUT_MODEL:
        return design
    if many_samples(len(design.samples)):
        if design.settings.fixed:
            log.info("With so many samples, a fixed model does not look for earlier adjustments.")
            return design
        if not may_have_hollows(training, pool):
            return design
        needed = memory.for_values(design) + memory.for_axes(len(design.samples))
        require_memory(
            needed,
            "The expression looks already adjusted, or has duplicates. Finding those directions",
            "give --expression the values from before any adjustment, with each sample once",
        )

    hollows = find_hollows(training, design.donors)
    if hollows or _may_hide_duplicates(design):
        hollows = _before_covariates(hollows, design)
    if not hollows:
        return design
    covers = learns or always
    _warn(hollows, design.sample_ids, covers)
    account = {
        "removed_directions": len(hollows.removed),
        "duplicates": [[design.sample_ids[i] for i in copies] for copies in hollows.duplicates],
        "flat_samples": [design.sample_ids[i] for i in hollows.flat],
        "treated_as_covariates": covers,
    }
    design = replace(design, provenance=replace(design.provenance, adjusted_input=account))
    return _widened(design, _as_covariates(hollows, len(design.samples))) if covers else design


def _may_hide_duplicates(design: Design) -> bool:
    """Copies whose covariates differ are no longer alike once those are regressed out."""
    if not design.covariates.names:
        return False
    sets = near_copies(design.values[telling_genes(np.flatnonzero(design.genes.usable))])
    return any(len({design.donors[sample] for sample in copies}) > 1 for copies in sets)


def _before_covariates(hollows: Hollows, design: Design) -> Hollows:
    """Look again in the values themselves, as regressing out covariates fills hollows a little."""
    values = design.values[design.genes.usable]
    if not design.covariates.names or len(values) < len(design.samples):
        return hollows
    again = hollows_of_values(values, design.basis, design.donors, design.settings.fit_seed)
    if len(again.removed) >= len(hollows.removed):
        return again
    return replace(hollows, duplicates=again.duplicates or hollows.duplicates)


def hollows_of_values(
    values: np.ndarray, basis: np.ndarray, donors: Sequence[str], seed: int
) -> Hollows:
    """Those of [genes, samples] as they are, less the removed directions that `basis` has."""
    intercept = basis[:1]
    rows = project(values / values.std(axis=1, keepdims=True), intercept)
    hollows = find_hollows(Training(rows, intercept, None, seed), donors)
    _, lengths, directions = np.linalg.svd(project(hollows.removed, basis), full_matrices=False)
    return replace(hollows, removed=directions[lengths > _BEYOND_COVARIATES])


def without_duplicates(covariates: Covariates) -> np.ndarray:
    """The values of all but those that were added for the differences between copies."""
    kept = [not re.fullmatch(rf"{_DUPLICATE}\d+", name) for name in covariates.names]
    return covariates.values[np.array(kept, bool)]


def _as_covariates(hollows: Hollows, samples: int) -> Covariates:
    kinds = {
        _DUPLICATE: differences(hollows.duplicates, samples),
        "flat_sample": indicators(hollows.flat, samples),
        "removed_direction": hollows.removed,
    }
    names = [f"{kind}{i + 1}" for kind, rows in kinds.items() for i in range(len(rows))]
    return Covariates(names, np.vstack(list(kinds.values())))


def _widened(design: Design, added: Covariates) -> Design:
    values = np.vstack([design.covariates.values, added.values])
    basis, independent = covariate_basis(values)
    left = len(design.samples) - len(basis)
    if left - 1 < FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(
            f"{design.provenance.inputs['expression']}: the genes vary in only {left} directions "
            f"between the {len(design.samples):,} samples, which is too few to test. Give "
            "--expression the values from before any adjustment, with each sample once."
        )
    names = np.array([*design.covariates.names, *added.names])[independent].tolist()
    account = design.provenance.covariates | {"used": names}
    provenance = replace(design.provenance, covariates=account)
    return replace(design, covariates=Covariates(names, values[independent]), provenance=provenance)


def _warn(hollows: Hollows, samples: list[str], covered: bool) -> None:
    if covered:
        outcome = "treated as covariates, and counted in the degrees of freedom"
    else:
        outcome = "not counted under --model none, whose test stays ordinary regression"
    if count := len(hollows.removed):
        log.warning(
            f"The expression looks already adjusted: its genes hardly vary in {count} "
            f"direction{'s' * (count > 1)} between samples, as in the residuals of PEER, of "
            f"components or of covariates. Such directions are {outcome}. If you have the "
            "unadjusted values, give those to --expression, and the known covariates to "
            "--covariates."
        )
    if hollows.duplicates:
        sets = [" = ".join(samples[i] for i in copies) for copies in hollows.duplicates]
        log.warning(
            f"Some samples are duplicates, with nearly the same expression: {some(sets)}. Their "
            f"differences are {outcome}. Keep one of each with --samples, or if they are one "
            "donor's, say so in --sample-map."
        )
    if hollows.flat:
        log.warning(
            "Some samples have next to no variance of their own, as if they were filled in, "
            f"pooled or regressed out: {some([samples[i] for i in hollows.flat])}. Their "
            f"directions are {outcome}. --samples can leave them out."
        )


def _warn_of_few_genes(genes: int, design: Design) -> None:
    log.warning(
        f"There are fewer genes ({genes:,}) than samples ({len(design.samples):,}), so expression "
        "from which factors were regressed out cannot be recognised, nor can near duplicates. "
        f"If yours is such, --model {design.settings.model} loses eGenes: use --model none."
    )
