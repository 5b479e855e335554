"""What `compare` sets side by side: runs, and published tables of genes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from plainqtl.analyses.cis.records import GENES
from plainqtl.analyses.groups.analysis import GROUPS
from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.store.kind import Kind
from plainqtl.store.results import Results
from plainqtl.tables.gene_list import locate_genes
from plainqtl.tables.published_genes import read_published_genes
from plainqtl.tables.table import repeated

_SELECTED_BELOW = 0.1  # a table whose q-values all are lower holds only the significant genes


@dataclass(frozen=True)
class Unit:
    """What a comparison counts."""

    kind: Kind[Any]
    key: str  # the column that names one
    name: str
    found: str  # the significant ones, at the start of a sentence


GENE = Unit(GENES, "phenotype_id", "gene", "eGenes")
_PHENOTYPE = Unit(GENES, "phenotype_id", "phenotype", "Significant phenotypes")
_GROUP = Unit(GROUPS, "group_id", "group", "Significant groups")


@dataclass(frozen=True)
class Side:
    """A published table has nothing but its rows."""

    tested: pd.DataFrame  # by the unit's key
    settings: dict[str, Any] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)

    @property
    def is_published(self) -> bool:
        return not self.summary


Source: TypeAlias = Results | pd.DataFrame


def open_sources(paths: dict[str, Path]) -> dict[str, Source]:
    """A table's genes get the ids of the first run, or table, where only the version differs."""
    sources: dict[str, Source] = {
        name: _read_table(path) if path.exists() and not path.is_dir() else Results(path)
        for name, path in paths.items()
    }
    runs = [name for name, source in sources.items() if isinstance(source, Results)]
    first = (runs or list(sources))[0]
    ids = _side(sources[first], GENE).tested.index.to_numpy()
    for name, source in sources.items():
        if isinstance(source, pd.DataFrame) and name != first:
            places = locate_genes(source.index, ids, paths[first])
            renamed = [own if row is None else ids[row] for own, row in places.items()]
            if twice := repeated(renamed):
                raise InputError(f"{paths[name]} has several versions of {some(twice)}. Keep one.")
            sources[name] = source.set_axis(pd.Index(renamed, name=source.index.name))
    return sources


def _read_table(path: Path) -> pd.DataFrame:
    genes = read_published_genes(path)
    if genes.qval.max() < _SELECTED_BELOW:
        log.warning(
            f"{path} seems to hold only significant genes, so no gain over it can show. Give the "
            "table of all tested genes, as GTEx's egenes file is."
        )
    return genes


def choose_unit(sources: dict[str, Source]) -> Unit:
    """Groups, if all are runs with some of the same."""
    grouped = [isinstance(own, Results) and own.has(GROUPS) for own in sources.values()]
    if not any(grouped):
        return GENE
    if not all(grouped):
        return _PHENOTYPE
    groups = [set(side.tested.index) for side in sides_of(sources, _GROUP).values()]
    return _GROUP if set.intersection(*groups) else _PHENOTYPE


def sides_of(sources: dict[str, Source], unit: Unit) -> dict[str, Side]:
    return {name: _side(source, unit) for name, source in sources.items()}


def _side(source: Source, unit: Unit) -> Side:
    if isinstance(source, pd.DataFrame):
        return Side(source)
    rows = source.table(unit.kind).to_pandas(use_threads=False)
    summary = source.summary
    if unit.kind is GROUPS:
        summary = summary | {name: summary["groups"].get(name) for name in ("pi0", "pi0_weighted")}
    return Side(rows.dropna(subset="qval").set_index(unit.key), source.settings, summary)
