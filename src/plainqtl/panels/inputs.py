"""Check the training samples of `select-panel`, and turn its lists of genes into rules."""

from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.panels.folds import FOLDS, barely_varying
from plainqtl.panels.settings import PanelSettings
from plainqtl.panels.training import Rules
from plainqtl.runtime.log import log
from plainqtl.stats.projection import is_constant
from plainqtl.tables.expression import Expression
from plainqtl.tables.gene_list import locate_genes, read_gene_list

FEWEST_SAMPLES = 10


def varying_genes(data: Expression, path: Path) -> np.ndarray:
    """[genes] whether each can take part."""
    ids = data.genes.phenotype_id.to_numpy()
    if len(data.samples) < FEWEST_SAMPLES:
        raise InputError(
            f"{path} gives {len(data.samples)} samples, and a panel needs at least "
            f"{FEWEST_SAMPLES} to learn from."
        )
    has_gaps = np.isnan(data.values).any(axis=1)
    if has_gaps.any():
        raise InputError(
            f"{path}: {has_gaps.sum():,} genes have missing values: {some(ids[has_gaps])}. "
            "Remove them, or fill them with `plainqtl impute`."
        )
    constant = is_constant(data.values)
    if constant.any():
        log.warning(
            f"{constant.sum():,} genes are constant: {some(ids[constant])}. They cannot be "
            "chosen, and will be filled with their value."
        )
    fragile = np.any([barely_varying(data.values, fold) for fold in range(FOLDS)], axis=0)
    if (fragile := fragile & ~constant).any():
        log.warning(
            f"{fragile.sum():,} genes vary in only a few samples: {some(ids[fragile])}. They do "
            "not count in the errors of the folds that hold those out, and will be imputed badly."
        )
    return ~constant


def read_rules(ids: np.ndarray, varies: np.ndarray, asked: PanelSettings, path: Path) -> Rules:
    """Its genes are numbered among those that vary."""
    assert asked.size is not None
    included = _listed(asked.include, ids, path) if asked.include else np.empty(0, int)
    if not varies[included].all():
        constant = ids[included[~varies[included]]]
        raise InputError(
            f"{asked.include} lists genes that are constant in {path}, and so tell nothing about "
            f"the others: {some(constant)}. Take them off the list."
        )
    candidates = np.ones(len(ids), bool)
    if asked.candidates:
        candidates = np.isin(np.arange(len(ids)), _listed(asked.candidates, ids, path))
    candidates[included] = False
    numbers = np.cumsum(varies) - 1
    rules = Rules(asked.size, numbers[included], candidates[varies])
    _require_possible(rules, asked, path)
    return rules


def _listed(path: Path, ids: np.ndarray, expression: Path) -> np.ndarray:
    found = locate_genes(read_gene_list(path), ids, expression)
    if unknown := [name for name, row in found.items() if row is None]:
        raise InputError(
            f"{path} lists {len(unknown):,} genes that are not in {expression}: {some(unknown)}. "
            f"The list must have one id a line, like {some(ids, 2)}."
        )
    return np.array(list(dict.fromkeys(found.values())))


def _require_possible(rules: Rules, asked: PanelSettings, path: Path) -> None:
    size, included, genes = rules.size, len(rules.included), len(rules.candidates)
    if size < included:
        raise InputError(f"--size {size} is less than the {included} genes of {asked.include}.")
    if size >= genes:
        raise InputError(
            f"--size {size} leaves nothing to impute: {genes:,} genes vary in {path}. "
            "Give a smaller size."
        )
    if size > (allowed := included + int(rules.candidates.sum())):
        raise InputError(
            f"--size {size} is more than the {allowed} genes that may be chosen. Give a smaller "
            f"size, or list more in {asked.candidates}."
        )
