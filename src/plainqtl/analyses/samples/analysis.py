"""The sample checks of a run. The scan of the pairs has kept the genotypes that they need."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plainqtl.analyses.cis.records import PAIRS, Lead
from plainqtl.analyses.protocol import Analysis, Conclusion, Merged
from plainqtl.analyses.samples.checking import Background, Material, check
from plainqtl.analyses.samples.components import background_genes
from plainqtl.analyses.samples.evidence import first_probes, first_x_stretches
from plainqtl.analyses.samples.markers import choose_markers
from plainqtl.analyses.samples.mending import LIST_FILE, MAP_FILE, write_mending
from plainqtl.analyses.samples.records import RELATIVES, SAMPLES
from plainqtl.analyses.samples.report import conclusion
from plainqtl.analyses.samples.sex import sex_genes
from plainqtl.analyses.samples.stratification import measure_inflation, warn_of_inflation
from plainqtl.fitting.fit import FitHeader
from plainqtl.stats.projection import covariate_basis
from plainqtl.store.fit_file import Excerpt, read_excerpt


def conclude(merged: Merged) -> Conclusion:
    header = merged.header
    leads = merged.rows(PAIRS)
    markers = choose_markers(leads, header.genes, len(header.samples))
    background = background_genes(header.genes, len(header.samples))
    of_sex = np.array(list(sex_genes(header.genes)), int)
    fit = read_excerpt(merged.fit_path, header, np.concatenate([background, markers.genes, of_sex]))
    ends = np.cumsum([len(background), len(markers)])
    background_values, marker_values, sex_values = np.split(fit.values, ends)
    material = Material(
        header=header,
        background=Background.of(background_values, covariate_basis(fit.covariates.values)[0]),
        markers=markers,
        marker_values=marker_values,
        sex_values=np.where(fit.imputed[ends[-1] :], np.nan, sex_values),
        covariates=fit.covariates,
        x_stretches=list(first_x_stretches(leads).values()),
    )
    checked = check(material, merged.pool)
    merged.write(checked.samples, SAMPLES)
    merged.write(checked.relatives, RELATIVES)
    write_mending(merged.folder, checked.samples)
    concluded = conclusion(checked, header.kinship)
    inflation = _check_ancestry(leads, background, fit, header)
    return replace(concluded, summary=concluded.summary | {"trans_inflation": inflation})


def _check_ancestry(
    leads: Sequence[Lead], genes: np.ndarray, fit: Excerpt, header: FitHeader
) -> float | None:
    """`genes` are the first of the excerpt. Returns the mean χ², if it can be measured."""
    adjusted_for = fit.covariates.values
    if fit.factors is not None:
        adjusted_for = np.concatenate([adjusted_for, fit.factors])
    basis = covariate_basis(adjusted_for)[0]
    rows = fit.values[: len(genes)]
    inflation = measure_inflation(first_probes(leads), genes, rows, basis, header)
    if inflation is None:
        return None
    if inflation.is_too_high:
        warn_of_inflation(inflation, header)
    return inflation.mean


ANALYSIS = Analysis(conclude, outputs=(SAMPLES, RELATIVES), texts=(MAP_FILE, LIST_FILE))
