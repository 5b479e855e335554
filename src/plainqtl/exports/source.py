"""The chosen genes of a finished run, as the layouts read them."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.analyses.cis.records import GENES, PAIRS
from plainqtl.analyses.groups.analysis import GROUPS
from plainqtl.chromosomes import plink_letters
from plainqtl.exports.columns import Columns
from plainqtl.exports.settings import ExportSettings
from plainqtl.runtime.log import progress
from plainqtl.stats.significance import passing_threshold
from plainqtl.store.kind import Kind
from plainqtl.store.pairs_file import pair_schema
from plainqtl.store.pairs_reader import PairsReader
from plainqtl.store.results import Results

Batch = tuple[Columns, float]  # pairs, and a position that no later pair of the chromosome precedes


class Source:
    """With groups, significance is the group's, as in the other tools."""

    def __init__(self, run: Results, names: list[str], settings: ExportSettings) -> None:
        self.run = run
        self.settings = settings
        genes = run.header.genes
        self.grouped = genes.grouped
        self.intervals = bool((genes.last_base > genes.first_base).any())
        self._letters = plink_letters(genes.chromosome_names, run.record.genotypes)
        self._names = pa.array(names, pa.string())
        self._judged = run.table(GROUPS if self.grouped else GENES)
        self.genes = self._describe(genes.table.assign(tss=genes.tss))

    def _describe(self, genes: pd.DataFrame) -> pa.Table:
        """A row for each chosen gene, with the columns that its pairs may need."""
        genes = genes[genes.phenotype_id.isin(self._names.to_pylist())]
        key = "group_id" if self.grouped else "phenotype_id"
        judged = self._judged.to_pandas(use_threads=False).set_index(key).reindex(genes[key])
        judged.index = genes.index
        table = pd.DataFrame(
            {
                "phenotype_id": genes.phenotype_id,
                "group_id": genes[key],
                "group_size": judged.group_size if self.grouped else 1,
                "gene_start": genes.start + 1,
                "gene_end": genes.end,
                "strand": genes.strand.where(genes.strand != "."),
                "tss": genes.tss,
                "gene_name": genes.gene_name,
                "body_start": genes.gene_start.fillna(genes.start + 1),
                "body_end": genes.gene_end.fillna(genes.end),
                "min_pval_nominal": judged.pval_nominal,
                "pval_beta": judged.pval_beta,
                "pval_nominal_threshold": judged.pval_nominal_threshold,
                "passing_threshold": passing_threshold(
                    judged.pval_nominal_threshold, judged.qval, self.run.fdr
                ),
            }
        )
        kinds = dict.fromkeys(["phenotype_id", "group_id", "gene_name", "strand"], pa.string())
        kinds |= dict.fromkeys(["group_size", "gene_start", "gene_end", "tss"], pa.int32())
        kinds |= dict.fromkeys(["body_start", "body_end"], pa.int32())
        schema = pa.schema([(name, kinds.get(name, pa.float64())) for name in table])
        return pa.Table.from_pandas(table, schema, preserve_index=False, nthreads=1)

    def columns(self, table: pa.Table) -> Columns:
        return Columns(table, self.genes, self.settings.build, self._letters)

    def _chosen(self, table: pa.Table) -> pa.Table:
        """In a layout, gene_start and gene_end are the tested interval's, not the annotation's."""
        table = table.drop_columns(
            [x for x in ("gene_start", "gene_end") if x in table.column_names]
        )
        chosen = pc.is_in(table["phenotype_id"], self._names)
        return table.filter(pc.and_(chosen, table["variant_id"].is_valid()))

    def leads(self) -> Columns:
        """A row for each tested gene; or for each group whose best member was chosen."""
        return self.columns(self._chosen(self._judged))

    def further(self, kind: Kind[Any]) -> Columns | None:
        """The chosen genes' rows in a file that only some runs have."""
        return self.columns(self._chosen(self.run.table(kind))) if self.run.has(kind) else None

    def no_pairs(self, kind: Kind[Any] = PAIRS) -> Columns:
        return self.columns(pair_schema(kind).empty_table())

    def chromosomes(
        self, pairs: Kind[Any] = PAIRS, results: Kind[Any] = GENES
    ) -> Iterator[tuple[str, Iterator[Batch]]]:
        """Each chromosome's pairs, with its genes in the order of their starts."""
        reader = PairsReader(self.run, pairs)
        leads = self.run.table(results)
        layout = "phenotype_id chrom gene_start passing_threshold"
        genes = self.columns(self._chosen(leads)).select(layout).to_pandas(use_threads=False)
        if self.settings.significant_only:
            genes = genes[genes.passing_threshold.notna()]
        reader.require(genes.phenotype_id)
        with progress(len(genes), "genes") as bar:
            for chrom, own in genes.groupby("chrom", sort=False):
                by_start = own.sort_values("gene_start", kind="stable")
                yield chrom, self._batches(reader, by_start, bar)

    def _batches(self, reader: PairsReader, genes: pd.DataFrame, bar: Any) -> Iterator[Batch]:
        window = self.run.settings["window"]
        shown = 0
        lows = [*(start - window for start in genes.gene_start.tolist()), float("inf")]
        for done, pairs in reader.batches(genes.phenotype_id.tolist()):
            yield self.columns(pairs), lows[done]
            bar.update(done - shown)
            shown = done
