"""The rows of fine-mapping's files."""

from dataclasses import dataclass

from plainqtl.scan.labels import Variant
from plainqtl.store.kind import Kind
from plainqtl.store.rows import Single, Singles


@dataclass(frozen=True)
class Member:
    """A variant of a credible set."""

    phenotype_id: str
    signal: int  # from 1, strongest first
    variant: Variant
    pip: float
    coverage: float  # that the set reaches
    purity: float
    share: float  # the chance that this signal is this variant's
    slope: float  # of ALT, if it is
    set_size: int
    log10_bayes_factor: float  # of the signal, given the others
    gene_name: str | None


@dataclass(frozen=True)
class Pip:
    phenotype_id: str
    variant_id: str
    pip: Single


@dataclass(frozen=True)
class SignalFactors:
    """A signal that has a credible set. Each list follows the gene's pairs."""

    phenotype_id: str
    signal: int
    log_factors: Singles  # ln of a variant's Bayes factor, times its prior over the flat one
    signs: bytes  # of ALT's effect, as int8


CREDIBLE_SETS = Kind("credible_sets", Member)
PIPS = Kind("pips", Pip)
SIGNAL_FACTORS = Kind("signal_factors", SignalFactors)
