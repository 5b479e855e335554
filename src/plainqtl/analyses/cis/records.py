"""The rows of the cis analysis's files. `docs/outputs.md` says what each column means."""

from dataclasses import dataclass, fields

from plainqtl.analyses.gene_level import NullParameters, WindowTest
from plainqtl.fitting.genes import Genes
from plainqtl.scan.labels import Variant
from plainqtl.stats.null_fit import NullFit
from plainqtl.store.kind import Kind
from plainqtl.store.rows import Counts, Doubles, Integers, Single, Singles, Texts, prefixed
from plainqtl.tables.strands import UNKNOWN


@dataclass(frozen=True)
class Effect:
    slope: Single
    slope_se: Single
    pval_nominal: float


@dataclass(frozen=True)
class Pair:
    phenotype_id: str
    variant: Variant
    effect: Effect


@dataclass(frozen=True, kw_only=True)
class Lead:
    """A gene's best pair."""

    phenotype_id: str
    variant: Variant | None = None
    effect: Effect | None = None
    status: str
    num_var: int | None = None
    t2: float | None = None


@dataclass(frozen=True)
class StoredNull:
    parameters: NullParameters
    maxima: Singles

    @classmethod
    def of(cls, fit: NullFit) -> "StoredNull":
        return cls(NullParameters.of(fit), fit.maxima)

    @property
    def fit(self) -> NullFit:
        own = self.parameters
        return NullFit(own.n_null, self.maxima, own.true_df, own.beta_shape1, own.beta_shape2)


@dataclass(frozen=True)
class WeightedTests:
    """Each list has an entry for each prior that was tried, in the order of `prior_names`."""

    log_evidence: Doubles
    pvalues: Doubles
    best_ids: Texts
    best_positions: Integers
    best_posteriors: Doubles
    held_out: Counts | None  # prior after prior


@dataclass(frozen=True)
class KeptGenotypes:
    """For the sample checks, with a byte for each sample. Few genes have any."""

    lead_t2: float
    lead_dosages: bytes | None
    probe_dosages: bytes | None  # of a common variant of the window, drawn by lot
    x_heterozygosity: bytes | None  # over the window, as a share of that expected


@dataclass(frozen=True, kw_only=True)
class WindowNull:
    """The null of a gene's window. A group's is in the row of its first tested member."""

    phenotype_id: str
    status: str
    num_var: int | None = None
    null_source: str | None = None
    own: StoredNull | None = None
    held_out: Counts | None = None
    group: StoredNull | None = prefixed("group_")
    n_set_aside: int | None = None  # decoys with a real effect here
    n_listed: int | None = None  # variants that have a weight from the user's file
    weighted: WeightedTests | None = prefixed("weighted_")
    group_weighted: WeightedTests | None = prefixed("group_weighted_")
    kept: KeptGenotypes | None = None


@dataclass(frozen=True)
class Call:
    """The outcome for a tested gene or group."""

    phenotype_sd: float
    num_var: int
    n_samples: int
    test: WindowTest
    qval: float
    pval_nominal_threshold: float | None
    neg_log10_pval: float


@dataclass(frozen=True, kw_only=True)
class WeightedCall:
    pval_weighted: float
    qval_weighted: float
    log10_bayes_factor: float | None = None
    best_variant_id: str | None = None
    best_pos: int | None = None
    best_posterior: float | None = None
    prior: str


@dataclass(frozen=True)
class Naming:
    """What the annotation says of a gene."""

    gene_name: str | None
    strand: str | None
    gene_start: int | None
    gene_end: int | None

    @classmethod
    def of_all(cls, genes: Genes) -> list["Naming"]:
        table = genes.table.assign(strand=genes.table.strand.where(genes.table.strand != UNKNOWN))
        cells = table[[item.name for item in fields(cls)]].astype(object)
        return [cls(*row) for row in cells.where(cells.notna(), None).to_numpy()]


@dataclass(frozen=True, kw_only=True)
class GeneResult:
    phenotype_id: str
    variant: Variant | None = None
    effect: Effect | None = None
    status: str
    tss: int
    call: Call | None = None
    n_imputed: int | None = None
    null_source: str | None = None
    weighted: WeightedCall | None = None
    naming: Naming | None = None


PAIRS = Kind("pairs", Lead, pair=Pair)
NULL = Kind("null", WindowNull, dictionary_encoded=False)
GENES = Kind("genes", GeneResult)
SIGNIFICANT_PAIRS = Kind("significant_pairs", Pair)
