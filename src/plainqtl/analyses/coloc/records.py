"""The rows of colocalisation's files."""

from dataclasses import dataclass

from plainqtl.store.kind import Kind
from plainqtl.store.rows import Single

WHOLE_GENE = 0  # as `signal`: the gene is taken to have one causal variant


@dataclass(frozen=True, kw_only=True)
class Colocalisation:
    phenotype_id: str
    signal: int  # as in the credible sets, or WHOLE_GENE
    n_variants: int  # that both studies have
    pp_h0: float
    pp_h1: float
    pp_h2: float
    pp_h3: float
    pp_h4: float
    variant_id: str  # the most probable shared one
    direction: int | None  # 1 if more expression goes with more of the trait, and else −1
    direction_in_words: str | None
    chrom: str
    pos: int
    ref: str
    alt: str
    variant_posterior: float  # given H₄
    slope: float
    gwas_beta: float | None  # of ALT
    gwas_neg_log10_pval: float
    eqtl_covered: float  # the chance that the eQTL's variant is among the shared ones
    gwas_covered: float
    n_flipped: int
    n_ambiguous: int
    n_unmatched: int
    gene_name: str | None


@dataclass(frozen=True)
class HitVariant:
    """What is drawn of a gene that has a hit."""

    phenotype_id: str
    signal: int
    variant_id: str
    pos: int
    eqtl_height: Single  # −log10 p; for a fine-mapped signal, its log10 Bayes factor
    gwas_neg_log10_pval: Single
    r2: Single  # with the most probable shared variant
    variant_posterior: Single


COLOC = Kind("coloc", Colocalisation)
HIT_VARIANTS = Kind("hit_variants", HitVariant)
