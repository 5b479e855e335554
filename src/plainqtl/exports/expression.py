"""The expression less what the run's model explains, and the covariates that the run used."""

import numpy as np
import pandas as pd
import pyarrow as pa

from plainqtl.exports.folder import ExportFolder
from plainqtl.fitting.fit import Fit
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.scan.builders import target_builder
from plainqtl.tables.expression import Expression, write_expression
from plainqtl.tables.tsv import as_text

CAUTION = (
    "The adjusted expression is for plots and exploration. Do not test eQTLs on it, with plainqtl "
    "or another tool: the p-values would be wrong. Nor does it suit co-expression, differential "
    "expression or trans-eQTLs, as what genes share has been taken out."
)


def write(fit: Fit, names: list[str], folder: ExportFolder, pool: Pool) -> None:
    genes = fit.genes.named(names)
    expression = Expression(_places(fit, genes), fit.design.sample_ids, _adjusted(fit, genes, pool))
    for index in write_expression(folder.path("adjusted.bed.gz"), expression):
        folder.path(f"adjusted.bed.gz{index.suffix}")
    folder.path("covariates.tsv").write_bytes(as_text(_covariates(fit)))
    log.warning(CAUTION)
    if fit.confounders.covariance is not None:
        log.info(
            f"--model {fit.settings.model} has no factors, so the table of covariates does not "
            "hold its adjustment."
        )
    if filled := int(fit.design.imputed[genes].sum()):
        log.warning(
            f"{filled:,} of the values were missing in the input, and are the run's guesses."
        )


def _adjusted(fit: Fit, genes: np.ndarray, pool: Pool) -> np.ndarray:
    """sd · Λy · n / tr Λ, as `plot` scales it. Under a fixed model, that is the plain residual."""
    builder = target_builder(fit, pool)
    chromosomes = fit.genes.chromosome_codes[genes]
    values = np.empty((len(genes), len(fit.samples)), np.float32)
    for chromosome in np.unique(chromosomes):
        rows = np.flatnonzero(chromosomes == chromosome)
        for row, target in zip(rows, builder.build(genes[rows]), strict=True):
            values[row] = target.adjusted * (fit.sd[target.gene] * fit.dimensions / target.trace)
    return values


def _places(fit: Fit, genes: np.ndarray) -> pd.DataFrame:
    """Four leading columns, unless groups or the TSSs' strands need QTLtools' six."""
    table = fit.genes.table.iloc[genes].reset_index(drop=True)
    if fit.genes.grouped or (fit.genes.tss != fit.genes.first_base).any():
        return table.assign(bed_group=table.group_id.astype(object).fillna(""))
    return table


def _covariates(fit: Fit) -> pa.Table:
    """A row for each, with every digit. The genotype components are among the known ones."""
    names, values = fit.design.covariates.names, fit.design.covariates.values
    if (factors := fit.confounders.factors) is not None:
        stem = f"{fit.settings.model}_factor"
        while any(name.startswith(stem) for name in names):
            stem = f"new_{stem}"
        names = [*names, *(f"{stem}{i + 1}" for i in range(len(factors)))]
        values = np.vstack([values, factors])
    columns = [pa.array(column).cast(pa.string()) for column in values.T]
    return pa.table([pa.array(names, pa.string()), *columns], ["ID", *fit.design.sample_ids])
