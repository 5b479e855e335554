"""The rows of the interaction test's files."""

from dataclasses import dataclass

from plainqtl.analyses.gene_level import WindowTest
from plainqtl.scan.labels import Variant
from plainqtl.store.kind import Kind
from plainqtl.store.rows import Single


@dataclass(frozen=True)
class Terms:
    """Of the genotype, the variable, and their product."""

    b_g: Single
    b_g_se: Single
    pval_g: float
    b_i: Single
    b_i_se: Single
    pval_i: float
    b_gi: Single
    b_gi_se: Single
    pval_gi: float


@dataclass(frozen=True)
class InteractionPair:
    phenotype_id: str
    variant: Variant
    terms: Terms


@dataclass(frozen=True, kw_only=True)
class InteractionGene:
    """A gene's best interaction. `qval` is filled in when the chunks are merged."""

    phenotype_id: str
    variant: Variant | None = None
    terms: Terms | None = None
    status: str
    num_var: int | None = None
    test: WindowTest | None = None
    qval: float | None = None
    neg_log10_pval: float | None = None


INTERACTION_PAIRS = Kind("interaction_pairs", InteractionGene, pair=InteractionPair)
INTERACTION_GENES = Kind("interaction_genes", InteractionGene)
