"""A *study* is a finished run or a published table: what has eGenes, and pairs to look up."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.analyses.across import records
from plainqtl.analyses.across.matching import match
from plainqtl.analyses.cis.records import GENES, PAIRS
from plainqtl.analyses.cis.settings import NO_PRIOR
from plainqtl.analyses.groups.analysis import GROUPS
from plainqtl.analyses.loci.choice import GeneFinder, statuses
from plainqtl.analyses.protocol import TESTED
from plainqtl.chromosomes import match_chromosomes
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.stats.qvalue import estimate_pi0, qvalues
from plainqtl.stats.significance import is_significant
from plainqtl.store.pairs_reader import PairsReader
from plainqtl.store.results import Results
from plainqtl.tables import published
from plainqtl.tables.gene_ids import GeneIndex
from plainqtl.tables.text import file_identity
from plainqtl.tables.variant_columns import NO_POSITION, PAIR_COLUMNS

LEAD_COLUMNS = [*PAIR_COLUMNS, "slope", "slope_se", "pval_nominal"]
_WEAK_LEAD, _MOST_WEAK = 1e-3, 0.1  # a p-value, and a share of the genes
_FEWEST_JUDGED = 20  # genes
_FEWEST_QUIET = 0.05  # the share of genes without a trace of an eQTL, in a table of all genes


class Study(ABC):
    holds: str  # as in `published`
    test: str  # how its eGenes and their variants are chosen, in words
    identity: dict[str, Any]
    donors: set[str] | None
    statuses: dict[str, str]  # of its genes

    @abstractmethod
    def egenes(self, fdr: float, pool: Pool) -> pd.DataFrame:
        """A pair for each, with `LEAD_COLUMNS`."""

    @abstractmethod
    def _rows_near(self, wanted: pd.DataFrame, pool: Pool) -> pd.DataFrame:
        """At least the rows that have a wanted pair's gene, and its position or its id."""

    def genes_called(self, names: Iterable[str]) -> dict[str, list[str]]:
        """The study's ids that each name could mean."""
        index = GeneIndex(self.statuses)
        return {name: index.find(name) for name in set(names)}

    def find(self, wanted: pd.DataFrame, pool: Pool) -> pd.DataFrame:
        """As `match`, with the study's id of each gene that it has."""
        asked = wanted.phenotype_id
        meant = self.genes_called(asked.tolist())
        ids = {name: found[0] if len(found) == 1 else name for name, found in meant.items()}
        of_gene = asked.map({name: self._status(found) for name, found in meant.items()})
        wanted = wanted.assign(phenotype_id=asked.map(ids))
        found = match(wanted, self._rows_near(wanted[of_gene == TESTED], pool))
        status = found.status.where(of_gene == TESTED, of_gene)
        return found.assign(phenotype_id=wanted.phenotype_id, status=status)

    def _status(self, genes: list[str]) -> str:
        if len(genes) == 1:
            return self.statuses[genes[0]]
        return records.SEVERAL_GENES if genes else records.NO_GENE


def open_study(path: Path, at_best: bool) -> Study:
    is_table = path.exists() and not path.is_dir()
    return TableStudy(path) if is_table else RunStudy(Results(path), LEAD_COLUMNS, at_best)


def run_identity(run: Results) -> dict[str, Any]:
    record = run.record
    return {
        "fit": record.fit,
        "genotypes": record.genotypes,
        "settings": run.settings,
        "genes": record.genes,
    }


class RunStudy(Study):
    holds = published.ALL_PAIRS

    def __init__(
        self, run: Results, columns: list[str] | None = None, at_best: bool = False
    ) -> None:
        """The pairs that it finds have these `columns`; by default, all.

        With `at_best`, an eGene's variant is the weighted test's most probable one, not its lead.
        """
        self.run = run
        self._columns = columns
        self.identity = run_identity(run)
        self.statuses = statuses(run)
        self.donors = set(run.header.donors)
        is_weighted = run.settings["prior"] != NO_PRIOR
        self._qval = "qval_weighted" if is_weighted else "qval"
        self._at_best = at_best and is_weighted
        test = "the weighted test" if is_weighted else "the best variant alone"
        variant = "most probable variant" if self._at_best else "lead"
        self.test = f"{test} ({self._qval}), each at its {variant}"

    def egenes(self, fdr: float, pool: Pool) -> pd.DataFrame:
        """With groups, each significant one's best member."""
        kind = GROUPS if self.run.has(GROUPS) else GENES
        table = self.run.table(kind, [*LEAD_COLUMNS, self._qval, "best_variant_id", "best_pos"])
        passed = is_significant(table[self._qval].to_numpy(), fdr)
        rows = table.filter(passed).to_pandas(use_threads=False)
        if not self._at_best:
            return rows[LEAD_COLUMNS]
        differs = rows.best_variant_id.notna() & (rows.best_variant_id != rows.variant_id)
        wanted = rows[differs].reset_index(drop=True)
        wanted = wanted.assign(
            variant_id=wanted.best_variant_id, pos=wanted.best_pos, ref="", alt="", source=""
        )
        found = self.find(wanted, pool)
        found = found[found.status == TESTED]  # a group's may be outside this member's window
        pairs = pd.concat([own[LEAD_COLUMNS] for own in (found, rows) if len(own)] or [rows])
        pairs = pairs.drop_duplicates("phenotype_id").sort_values("phenotype_id")
        return pairs[LEAD_COLUMNS].astype({"pos": "int64"})

    def genes_called(self, names: Iterable[str]) -> dict[str, list[str]]:
        meant = super().genes_called(names)
        if unknown := [name for name, found in meant.items() if not found]:
            finder = GeneFinder(self.run)
            meant |= {name: finder.candidates(name) for name in unknown}
        return meant

    def find(self, wanted: pd.DataFrame, pool: Pool) -> pd.DataFrame:
        found = super().find(wanted, pool)
        lacking = wanted[(found.status == records.NO_VARIANT) & (wanted.pos != NO_POSITION)]
        outside = self._is_outside(found.phenotype_id[lacking.index], lacking)
        found.loc[lacking.index[outside], "status"] = records.OUTSIDE_WINDOW
        return found

    def _is_outside(self, ids: pd.Series, variants: pd.DataFrame) -> np.ndarray:
        genes = self.run.header.genes
        rows = ids.map(genes.row_of).to_numpy(int)
        spelling = match_chromosomes(variants.chrom.unique(), genes.chromosome_names)
        own_chrom = np.array(genes.chromosome_names, object)[genes.chromosome_codes[rows]]
        pos = variants.pos.to_numpy()
        distance = np.maximum(genes.first_base[rows] - pos, pos - genes.last_base[rows])
        is_elsewhere = variants.chrom.map(spelling).to_numpy(object) != own_chrom
        return is_elsewhere | (distance > self.run.settings["window"])

    def _rows_near(self, wanted: pd.DataFrame, pool: Pool) -> pd.DataFrame:
        rows_of = wanted.groupby("phenotype_id").indices
        positions = wanted.pos.to_numpy()
        ids = pa.array(wanted.variant_id.tolist(), pa.string())

        def choose(piece: pa.RecordBatch, genes: dict[str, slice]) -> np.ndarray:
            pos, coded = piece["pos"].to_numpy(), piece["variant_id"]
            codes = coded.indices.to_numpy()
            asked = np.concatenate([rows_of[gene] for gene in genes])
            own_codes = pc.index_in(ids.take(asked), coded.dictionary).fill_null(-1).to_numpy()
            ends = np.cumsum([len(rows_of[gene]) for gene in genes])
            chosen = np.zeros(len(piece), bool)
            for (gene, span), own in zip(genes.items(), np.split(own_codes, ends), strict=False):
                at_place = np.isin(pos[span], positions[rows_of[gene]])
                chosen[span] = at_place | np.isin(codes[span], own)
            return chosen

        reader = PairsReader(self.run, PAIRS)
        rows = reader.select(list(rows_of), ["pos", "variant_id"], choose, pool, self._columns)
        return rows.to_pandas(use_threads=False)


class TableStudy(Study):
    donors = None

    def __init__(self, path: Path) -> None:
        self._table = table = published.PublishedTable(path)
        self.identity = {"fit": file_identity(path)}
        self.holds = table.holds
        self.statuses = dict.fromkeys(table.leads.phenotype_id.tolist(), TESTED)
        test, self._qvals = self._gene_test()
        self.test = f"{test}, each at its lead"
        if self.holds == published.ALL_PAIRS:
            self._warn_if_genes_look_chosen()
        elif self.holds == published.SIGNIFICANT_PAIRS:
            self._warn_if_genes_look_null()

    @cached_property
    def _bonferroni(self) -> np.ndarray:
        leads = self._table.leads
        return np.minimum(1, (leads.pval_nominal * leads.n_rows).to_numpy())

    def _gene_test(self) -> tuple[str, np.ndarray]:
        leads = self._table.leads
        if "qval" in leads:
            return f"its {self._table.heading('qval')}", leads.qval.to_numpy()
        if self.holds == published.LEADS:
            p = leads.pval_beta.fillna(1).to_numpy()
            test = f"q-values from its {self._table.heading('pval_beta')}"
            return test, qvalues(p, estimate_pi0(p) or 1)
        if self.holds == published.ALL_PAIRS:
            return "Bonferroni in each window (a strict test)", qvalues(self._bonferroni, 1)
        return "its publisher (every gene in it)", np.zeros(len(leads))

    def _warn_if_genes_look_chosen(self) -> None:
        quiet = self._bonferroni >= 1
        if len(quiet) >= _FEWEST_JUDGED and quiet.mean() < _FEWEST_QUIET:
            log.warning(
                f"Nearly every gene in {self._table.path} has an eQTL. If it holds only the "
                "significant genes, replication in it is overstated: give the table of all genes."
            )

    def _warn_if_genes_look_null(self) -> None:
        """Each gene's best pair, without a q-value, looks like a table of significant pairs."""
        weak = self._table.leads.pval_nominal > _WEAK_LEAD
        if weak.mean() > _MOST_WEAK:
            log.warning(
                f"{self._table.path} has no q-values, so all of its genes are taken for eGenes. "
                f"But {weak.sum():,} have no pair with p ≤ {_WEAK_LEAD}. If they are null, π₁ is "
                "too low: keep only the eGenes, or add a column qval."
            )

    def egenes(self, fdr: float, pool: Pool) -> pd.DataFrame:
        return self._table.leads[is_significant(self._qvals, fdr)].reindex(columns=LEAD_COLUMNS)

    def _rows_near(self, wanted: pd.DataFrame, pool: Pool) -> pd.DataFrame:
        genes, ids = set(wanted.phenotype_id.tolist()), set(wanted.variant_id.tolist())
        return self._table.rows_near(genes, wanted.pos.unique(), ids).reindex(columns=LEAD_COLUMNS)
