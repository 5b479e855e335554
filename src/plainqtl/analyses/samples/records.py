"""The rows of the sample checks' files. `docs/outputs.md` says what each column means."""

from dataclasses import dataclass

from plainqtl.store.kind import Kind
from plainqtl.store.rows import Single

MATCH = "match"
MISMATCH = "mismatch"
UNKNOWN = "unknown"


@dataclass(frozen=True, kw_only=True)
class SampleCheck:
    sample_id: str
    donor_id: str
    identity: str
    best_donor: str | None
    outlier: bool
    sex_check: str
    log10_odds_own: Single | None
    log10_odds_best: Single | None
    sex_by_expression: str | None
    sex_by_covariate: str | None
    sex_by_genotypes: str | None
    pc1: Single | None
    pc2: Single | None


@dataclass(frozen=True)
class Relatives:
    sample_a: str
    sample_b: str
    kinship: float


SAMPLES = Kind("samples", SampleCheck)
RELATIVES = Kind("relatives", Relatives)
