"""`load`: a finished run, for a notebook."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from plainqtl.analyses import registry
from plainqtl.analyses.cis.records import GENES, PAIRS
from plainqtl.analyses.cis.settings import NO_PRIOR
from plainqtl.analyses.groups.analysis import GROUPS
from plainqtl.analyses.loci.choice import GeneFinder, egenes
from plainqtl.errors import InputError, UsageError, some
from plainqtl.settings import PathLike
from plainqtl.store.kind import Kind
from plainqtl.store.pairs_reader import PairsReader
from plainqtl.store.results import Results
from plainqtl.store.rows import schema_of
from plainqtl.values import checked_path, checked_text

# What a run must be given to have these tables. It has all others, unless it is of plainqtl 0.1.
_NEEDS = {
    "groups": "--phenotype-groups",
    "interaction_genes": "--interaction",
    "interaction_pairs": "--interaction",
}


class _Source(NamedTuple):
    kind: Kind[Any]
    command: str | None = None  # the follow-up that makes it
    is_apart: bool = False  # in a folder of its own


def load(results: PathLike) -> "Run":
    """Open the folder that `run` or `adjust` wrote. Each table is read when it is asked for."""
    return Run(results)


class Run:
    """A finished run. It also stands for its folder, as in `plainqtl.fine_map(run)`.

    genes         a row for every gene
    egenes        the significant ones, best first
    summary       the content of summary.json, with the warnings
    pairs(gene)   one gene's tests
    table(name)   any other table; `tables` names those that are there
    """

    def __init__(self, results: PathLike) -> None:
        self.folder: Path = checked_path("results", results).absolute()
        self._results = Results(self.folder)
        self.summary: dict[str, Any] = self._results.summary
        self._readers: dict[str, PairsReader] = {}

    @cached_property
    def genes(self) -> pd.DataFrame:
        """A row for every gene, tested or not, in genomic order."""
        return self.table(GENES.name)

    @cached_property
    def egenes(self) -> pd.DataFrame:
        """The genes, or else groups, that pass the run's FDR by the weighted test, best first.

        A run without that test has those that pass by `qval`.
        """
        rows = self.table(GROUPS.name if self._results.header.genes.grouped else GENES.name)
        rows = rows[rows.phenotype_id.isin(egenes(self._results))]
        if self._results.settings["prior"] == NO_PRIOR:
            return rows.sort_values("pval_beta", kind="stable", ignore_index=True)
        order = ["pval_weighted", "log10_bayes_factor"]
        return rows.sort_values(order, ascending=[True, False], ignore_index=True)

    @property
    def tables(self) -> list[str]:
        """The names of the tables in the run's folder."""
        return [
            name
            for name, source in _sources().items()
            if not source.is_apart and self._results.has(source.kind)
        ]

    def pairs(self, gene: str) -> pd.DataFrame:
        """Every variant tested for a gene or a group, given by its id or its name."""
        return self.table(PAIRS.name, gene=gene)

    def table(
        self, name: str, *, gene: str | None = None, folder: PathLike | None = None
    ) -> pd.DataFrame:
        """A table of the run or of a follow-up, such as "samples" or "credible_sets".

        `gene` keeps that gene's rows. `folder` is the `out` of a follow-up that was given one,
        as `coloc` always is.
        """
        source = _source(checked_text("name", name))
        kind, home = source.kind, self.folder
        if folder is not None:
            home = checked_path("folder", folder)
            home = home.parent if home.is_file() else home  # as some follow-ups return it
        if (source.is_apart and folder is None) or not (home / kind.file).exists():
            raise InputError(self._absence(source, home))
        if kind.pair:
            return self._pairs_of(kind, gene).to_pandas()
        if gene is None:
            return self._results.table(kind, folder=home).to_pandas()
        if "phenotype_id" not in schema_of(kind.row).names:
            raise UsageError(f"The rows of {name} are not of genes, so leave out gene=.")
        genes = self._finder.require([checked_text("gene", gene)])[gene]
        return self._results.table_of(kind, genes, folder=home).to_pandas()

    def _pairs_of(self, kind: Kind[Any], gene: str | None) -> pa.Table:
        if gene is None:
            raise UsageError(
                f"The {kind.name} may not fit in memory, so give gene=. "
                f"pd.read_parquet({str(self.folder / kind.file)!r}) reads them all."
            )
        genes = self._finder.tested(checked_text("gene", gene))
        if kind.name not in self._readers:
            self._readers[kind.name] = PairsReader(self._results, kind)
        return pa.concat_tables([self._readers[kind.name].of(name) for name in genes])

    @cached_property
    def _finder(self) -> GeneFinder:
        return GeneFinder(self._results)

    def _absence(self, source: _Source, home: Path) -> str:
        name, command = source.kind.name, source.command
        cause = f"{home} has no table {name}."
        if command is None:
            need = _NEEDS.get(name, "this release")
            return f"{cause} Repeat `plainqtl run` with {need} to make it."
        if list(home.glob(f"{Path(source.kind.file).stem}.*.parquet")):
            out = "" if home == self.folder else f" --out {home}"
            merge = f"plainqtl {command} {self.folder} --merge {home}{out}"
            return f"{cause} It has parts of one: join them with `{merge}`."
        advice = f"`plainqtl {command}` makes it, or plainqtl.{command.replace('-', '_')}(run, ...)"
        if source.is_apart:
            advice += f", in a folder of its own. Give that, as in table({name!r}, folder=OUT)"
        return f"{cause} {advice}."

    def __fspath__(self) -> str:
        return os.fspath(self.folder)

    def __repr__(self) -> str:
        summary, results = self.summary, self._results
        unit = "groups" if results.header.genes.grouped else "eGenes"
        lines = [
            f"<plainqtl.Run {self.folder}>",
            f"  {summary['samples']['matched']:,} samples, {len(self.genes):,} genes, "
            f"model {results.settings['model']}",
            f"  {len(self.egenes):,} {unit} at an FDR of {results.fdr:g}",
            f"  tables: {', '.join(self.tables)}",
        ]
        if summary["warnings"]:
            lines.append(f"  warnings: {len(summary['warnings'])}, in .summary['warnings']")
        return "\n".join(lines)


def _sources() -> dict[str, _Source]:
    """Whatever the registered analyses and follow-ups write."""
    sources = []
    for analysis in registry.analyses():
        sources += [_Source(kind) for kind in analysis.outputs]
        sources += [_Source(scan.kind) for scan in analysis.scans if scan.kind.pair]
    for follow_up in registry.follow_ups():
        is_apart = follow_up.page is not None
        sources += [_Source(kind, follow_up.command, is_apart) for kind in follow_up.kinds]
    return {source.kind.name: source for source in sources}


def _source(name: str) -> _Source:
    sources = _sources()
    if name not in sources:
        raise UsageError(f"No table is called {name!r}. They are {some(sources, len(sources))}.")
    return sources[name]
