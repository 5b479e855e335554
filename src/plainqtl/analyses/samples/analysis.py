"""The sample checks of a run. The scan of the null has kept the genotypes that they need."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.records import NULL, PAIRS, KeptGenotypes
from plainqtl.analyses.protocol import Analysis, Conclusion, Merged
from plainqtl.analyses.samples.background import Background
from plainqtl.analyses.samples.checking import Material, check
from plainqtl.analyses.samples.components import background_genes
from plainqtl.analyses.samples.findings import warn_about_samples
from plainqtl.analyses.samples.markers import choose_markers
from plainqtl.analyses.samples.mending import LIST_FILE, MAP_FILE, write_mending
from plainqtl.analyses.samples.quotas import Kept, first_probes, first_x_stretches
from plainqtl.analyses.samples.records import RELATIVES, SAMPLES
from plainqtl.analyses.samples.report import conclusion
from plainqtl.analyses.samples.sex import sex_genes
from plainqtl.analyses.samples.stratification import measure_inflation, warn_of_inflation
from plainqtl.fitting.fit import FitHeader
from plainqtl.stats.projection import covariate_basis
from plainqtl.store.fit_file import Excerpt, read_excerpt
from plainqtl.store.rows import schema_of, to_rows


def conclude(merged: Merged) -> Conclusion:
    header = merged.header
    kept = _kept_genotypes(merged.tables[NULL.name])
    markers = choose_markers(merged.rows(PAIRS), kept, header)
    background = background_genes(header.genes, len(header.samples))
    of_sex = np.array(list(sex_genes(header.genes)), int)
    fit = read_excerpt(merged.fit_path, header, np.concatenate([background, markers.genes, of_sex]))
    ends = np.cumsum([len(background), len(markers)])
    background_values, marker_values, sex_values = np.split(fit.values, ends)
    material = Material(
        header=header,
        background=Background.of(background_values, fit.covariates, header),
        markers=markers,
        marker_values=marker_values,
        sex_values=np.where(fit.imputed[ends[-1] :], np.nan, sex_values),
        covariates=fit.covariates,
        x_stretches=list(first_x_stretches(kept).values()),
    )
    checked = check(material, merged.pool)
    merged.write(checked.samples, SAMPLES)
    merged.write(checked.relatives, RELATIVES)
    write_mending(merged.folder, checked.samples, checked.mended)
    warn_about_samples(checked)
    concluded = conclusion(checked, header.kinship)
    inflation = _check_ancestry(kept, background, fit, header)
    return replace(concluded, summary=concluded.summary | {"trans_inflation": inflation})


def _kept_genotypes(nulls: pa.Table) -> Kept:
    holders = nulls.select(["phenotype_id", *schema_of(KeptGenotypes).names])
    holders = holders.filter(holders["lead_t2"].is_valid())
    names = holders["phenotype_id"].to_pylist()
    return dict(zip(names, to_rows(holders, KeptGenotypes), strict=True))


def _check_ancestry(kept: Kept, genes: np.ndarray, fit: Excerpt, header: FitHeader) -> float | None:
    """`genes` are the first of the excerpt. Returns the mean χ², if it can be measured."""
    adjusted_for = fit.covariates.values
    if fit.factors is not None:
        adjusted_for = np.concatenate([adjusted_for, fit.factors])
    basis = covariate_basis(adjusted_for)[0]
    rows = fit.values[: len(genes)]
    inflation = measure_inflation(first_probes(kept), genes, rows, basis, header)
    if inflation is None:
        return None
    if inflation.is_too_high:
        warn_of_inflation(inflation, header)
    return inflation.mean


ANALYSIS = Analysis(conclude, outputs=(SAMPLES, RELATIVES), texts=(MAP_FILE, LIST_FILE))
