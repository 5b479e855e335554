"""The rows of the cis analysis's files. `docs/outputs.md` says what each column means."""

from dataclasses import dataclass

from plainqtl.analyses.gene_level import NullParameters, WindowTest
from plainqtl.scan.labels import Variant
from plainqtl.stats.null_fit import NullFit
from plainqtl.store.kind import Kind
from plainqtl.store.rows import Counts, Single, Singles, prefixed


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
class GeneResult:
    phenotype_id: str
    variant: Variant | None = None
    effect: Effect | None = None
    status: str
    tss: int
    call: Call | None = None
    n_imputed: int | None = None
    null_source: str | None = None


PAIRS = Kind("pairs", Lead, pair=Pair)
NULL = Kind("null", WindowNull, dictionary_encoded=False)
GENES = Kind("genes", GeneResult)
SIGNIFICANT_PAIRS = Kind("significant_pairs", Pair)
