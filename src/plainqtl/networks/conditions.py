"""Each condition's values of the network's genes, and their residuals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, UsageError, some
from plainqtl.fitting.cohort import Cohort, read_cohort
from plainqtl.fitting.screening import EXPLAINED_GENE
from plainqtl.runtime.log import log
from plainqtl.settings import Options
from plainqtl.stats.projection import covariate_basis, project
from plainqtl.stats.transforms import rank_normal, tied_share
from plainqtl.tables.gene_list import locate_genes, read_gene_list

_FEWEST_GENES, _MOST_GENES = 3, 2000
_SLOW_ABOVE = 500
_COPY = 0.99  # a correlation
_MOSTLY_TIED = 0.75


@dataclass(frozen=True)
class Condition:
    name: str
    donors: list[str]  # sorted
    values: np.ndarray  # [genes, donors], rank-normalised
    covariates: np.ndarray  # [covariates, donors], without the intercept

    def correlations(self) -> tuple[np.ndarray, int]:
        """S, and the degrees of freedom n."""
        basis = covariate_basis(self.covariates)[0]
        count = len(self.donors) - len(basis)
        residuals = project(self.values, basis)
        residuals *= unit_scales(residuals, count)
        return residuals @ residuals.T / count, count


def unit_scales(residuals: np.ndarray, count: int) -> np.ndarray:
    """[genes, 1] what gives each the sum of squares `count`; 0 if it does not vary."""
    variances = np.square(residuals).sum(axis=1, keepdims=True) / count
    return np.where(variances > EXPLAINED_GENE, variances, np.inf) ** -0.5


@dataclass(frozen=True)
class Study:
    genes: list[str]  # sorted
    conditions: list[Condition]  # sorted by name
    dropped: list[str]


def read_study(
    expression: Mapping[str, Sequence[Path]],
    covariates: Mapping[str, Sequence[Path]],
    gene_list: Path,
    options: Options,
) -> Study:
    _check_names(expression, covariates)
    listed = list(dict.fromkeys(read_gene_list(gene_list)))
    found = {}  # by condition: its cohort, and the rows there of the listed genes that it can use
    for name in sorted(expression):
        (path,) = expression[name]
        log.info("Condition %s: reading %s.", name, path)
        cohort = read_cohort(path, covariates.get(name, []), options)
        found[name] = _usable(name, cohort, listed, gene_list, path)
    kept = [gene for gene in listed if all(gene in own.rows for own in found.values())]
    _check_size(len(kept), len(listed), gene_list)

    first = next(iter(found.values()))
    ids = {first.ids[first.rows[gene]]: gene for gene in kept}  # as the expression spells them
    genes = sorted(ids)
    conditions = []
    for name, own in found.items():
        values = own.values[[own.rows[ids[gene]] for gene in genes]]
        conditions.append(Condition(name, own.donors, values, own.covariates))
    return Study(genes, conditions, sorted(set(listed) - set(kept)))


@dataclass(frozen=True)
class _Usable:
    rows: dict[str, int]  # by the name on the list
    ids: list[str]
    values: np.ndarray
    donors: list[str]
    covariates: np.ndarray


def _usable(name: str, cohort: Cohort, listed: list[str], gene_list: Path, path: Path) -> _Usable:
    data = cohort.expression
    all_ids = data.genes.phenotype_id.to_numpy()
    places = locate_genes(listed, all_ids, path)
    present = {gene: row for gene, row in places.items() if row is not None}
    if not present:
        raise InputError(
            f"{path} has none of the genes in {gene_list}. Its ids look like {some(all_ids, 2)}, "
            f"and the list's like {some(listed, 2)}. It must have one id a line."
        )
    if absent := [gene for gene in listed if gene not in present]:
        log.warning(f"{len(absent):,} genes are not in {name}, and are left out: {some(absent)}.")
    _require_few(len(present), gene_list, path)
    names = np.array(list(present))
    rows = list(present.values())
    has_gaps = np.isnan(data.values[rows]).any(axis=1)
    if has_gaps.any():
        raise InputError(
            f"{path}: {has_gaps.sum():,} of the listed genes have missing values: "
            f"{some(names[has_gaps])}. Take them off the list, or leave out those samples. "
            "Filling them from other genes would make false edges."
        )
    values = rank_normal(data.values[rows])
    residuals = project(values, covariate_basis(cohort.covariates.values)[0])
    varies = unit_scales(residuals, len(data.samples))[:, 0] > 0
    if not varies.all():
        log.warning(
            f"{np.sum(~varies):,} genes are constant in {name}, or explained by its covariates, "
            f"and are left out: {some(names[~varies])}."
        )
    copies = _copies(residuals, all_ids[rows])
    if copies:
        pairs = [f"{names[copy]} (of {names[original]})" for copy, original in copies.items()]
        log.warning(
            f"{len(copies):,} genes are all but copies of others in {name}, which would make false "
            f"edges, and are left out: {some(pairs)}."
        )
    if (is_tied := varies & (tied_share(values) > _MOSTLY_TIED)).any():
        log.warning(
            f"{is_tied.sum():,} genes have one value in most samples of {name}, so their edges "
            f"rest on few samples, and may be false: {some(names[is_tied])}."
        )
    usable = {str(names[row]): int(row) for row in np.flatnonzero(varies) if row not in copies}
    return _Usable(usable, list(all_ids[rows]), values, data.samples, cohort.covariates.values)


def _copies(residuals: np.ndarray, ids: np.ndarray) -> dict[int, int]:
    """The rows that repeat a gene with an earlier id, each with that gene's row.

    Given its twin, a gene has nothing left to share. Its pairs would all be near zero, and so
    narrow the spread against which the others are judged.
    """
    order = np.argsort(ids, kind="stable")
    units = (residuals * unit_scales(residuals, residuals.shape[1]))[order]
    alike = np.tril(np.abs(units @ units.T) > _COPY * residuals.shape[1], -1)
    copies = np.flatnonzero(alike.any(axis=1))
    return {int(order[row]): int(order[alike[row].argmax()]) for row in copies}


def _check_names(
    expression: Mapping[str, Sequence[Path]], covariates: Mapping[str, Sequence[Path]]
) -> None:
    if twice := [name for name, paths in expression.items() if len(paths) != 1]:
        raise UsageError(f"--expression must give the condition {twice[0]} exactly one table.")
    if len(expression) < 2:
        raise UsageError("Give at least two conditions, each as --expression NAME=FILE.")
    if unknown := [name for name in covariates if name not in expression]:
        raise UsageError(
            f"--covariates names the condition {unknown[0]}, and --expression has only "
            f"{some(expression)}."
        )
    if covariates and (bare := [name for name in expression if name not in covariates]):
        log.warning(
            f"Some conditions have covariates, but not {some(bare)}. What is removed from one "
            "and left in another will show as a difference between them."
        )


def _require_few(genes: int, gene_list: Path, path: Path) -> None:
    """Before any matrix of genes by genes is made. Some may yet be left out."""
    if genes > 2 * _MOST_GENES:
        raise InputError(
            f"{gene_list} lists {genes:,} genes of {path}. A network takes at most {_MOST_GENES:,}."
        )


def _check_size(genes: int, listed: int, gene_list: Path) -> None:
    if not _FEWEST_GENES <= genes <= _MOST_GENES:
        raise InputError(
            f"{genes:,} of the {listed:,} genes in {gene_list} can be used in all conditions. "
            f"A network takes {_FEWEST_GENES} to {_MOST_GENES:,}."
        )
    if genes > _SLOW_ABOVE:
        log.warning(
            f"{genes:,} genes will take long: time grows with their cube. To skip the search for "
            "penalties, give --ridge and --fusion."
        )
