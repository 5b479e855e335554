"""The rows of the trans scan's files. A pair has no `start_distance`."""

from dataclasses import dataclass

from plainqtl.analyses.cis.records import Effect, Pair
from plainqtl.scan.labels import Variant
from plainqtl.store.kind import Kind


@dataclass(frozen=True, kw_only=True)
class TransGene:
    """A gene with its best pair. A chunk has no `qval` or `hotspot`: they rest on all genes."""

    phenotype_id: str
    variant: Variant | None = None
    effect: Effect | None = None
    status: str
    num_var: int | None = None
    effective_tests: float | None = None  # the independent ones that its variants are worth
    pval_gene: float | None = None
    qval: float | None = None
    hotspot: str | None = None  # the id of its leading variant
    gene_name: str | None
    gene_chrom: str
    tss: int


TRANS_GENES = Kind("trans_genes", TransGene)
TRANS_PAIRS = Kind("trans_pairs", Pair)
