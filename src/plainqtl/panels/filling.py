"""`impute --panel`: from the measured genes of new samples to all the genes of the model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.errors import InputError, some
from plainqtl.panels.model import PanelModel
from plainqtl.panels.records import GeneError
from plainqtl.runtime.log import log
from plainqtl.tables.expression import GENE_COLUMNS, Expression
from plainqtl.tables.gene_list import locate_genes

_MOST_MEAN_SQUARE = 4  # of the scaled panel, which has 1 in the training samples


@dataclass(frozen=True)
class Filled:
    expression: Expression
    errors: list[GeneError]


def fill(model: PanelModel, new: Expression, path: Path) -> Filled:
    """Every value of `new` is kept, also of genes that the model does not know."""
    ids = model.genes.phenotype_id.to_numpy()
    rows = _model_rows(ids, list(new.genes.phenotype_id), path)
    known = rows >= 0
    given = np.full((len(ids), len(new.samples)), np.nan)
    given[rows[known]] = new.values[known]
    _require_panel(model, given, new.samples, path)
    _check_units(model, given[model.panel], path)

    missing = np.isnan(given)
    values = np.where(missing, model.impute(given[model.panel]), given)
    imputed = missing.any(axis=1)
    expected = np.where(imputed, model.genes.expected_error, 0)
    errors = list(map(GeneError, ids, imputed.tolist(), expected.tolist()))
    genes = model.genes[GENE_COLUMNS]
    others = new.genes[~known]
    if len(others) and "chrom" not in others:
        log.warning(
            f"{len(others):,} genes of {path} are not in the panel's model, and have no position, "
            f"so they are left out: {some(others.phenotype_id)}. Give a BED to keep them."
        )
    elif len(others):
        log.warning(
            f"{len(others):,} genes of {path} are not in the panel's model, and are copied as "
            f"they are: {some(others.phenotype_id)}."
        )
        genes = pd.concat([genes, others], ignore_index=True)
        values = np.vstack([values, new.values[~known]])
        errors += [GeneError(name, False, 0.0) for name in others.phenotype_id]
    return Filled(Expression(genes, new.samples, values, from_panel=True), errors)


def _model_rows(ids: np.ndarray, given: list[str], path: Path) -> np.ndarray:
    """For each given gene its row in the model, or −1."""
    found = locate_genes(given, ids, "the panel's model")
    rows = np.array([-1 if row is None else row for row in found.values()])
    repeated = pd.Series(rows).duplicated(keep=False).to_numpy() & (rows >= 0)
    if repeated.any():
        raise InputError(
            f"{path} has several rows for one gene of the panel's model: "
            f"{some(np.array(given)[repeated])}. Keep one."
        )
    return rows


def _require_panel(model: PanelModel, given: np.ndarray, samples: list[str], path: Path) -> None:
    ids = model.genes.phenotype_id.to_numpy()[model.panel]
    missing = np.isnan(given[model.panel])
    absent = missing.all(axis=1)
    if absent.all():
        raise InputError(
            f"{path} has none of the panel's genes, such as {some(ids, 3)}. It must have a row for "
            "each gene, under those ids, and a column for each sample."
        )
    if absent.any():
        raise InputError(
            f"{path} lacks {absent.sum()} of the panel's {len(ids)} genes: {some(ids[absent])}. "
            "To do without them, make a panel of the others with `select-panel --include`."
        )
    if missing.any():
        cells = [f"{ids[gene]} of {samples[sample]}" for gene, sample in np.argwhere(missing)]
        raise InputError(
            f"{path}: values of the panel's genes are missing: {some(cells)}. Leave those samples "
            "out with --samples, or fill the gaps first with `plainqtl impute`, without --panel."
        )


def _check_units(model: PanelModel, measured: np.ndarray, path: Path) -> None:
    mean_square = float(np.square(model.scaled(measured)).mean())
    if mean_square > _MOST_MEAN_SQUARE:
        log.warning(
            f"The values of {path} lie {mean_square**0.5:.3g} standard deviations from the "
            "training means, where about 1 is expected. The units probably differ, and the "
            "imputed values would then be wrong. Normalise both sets of samples alike."
        )
