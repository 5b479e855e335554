"""The options of the cis analysis."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from plainqtl.settings import Settings, option, word_or_file

NO_PRIOR = "none"
DECOY_RULE = "target-precision"  # stored with a null, so that those of another rule do not merge
# Stored likewise: whether groups and tied genes derive their nulls from shared ones.
SHARING_RULE, NO_SHARING = "clumps-and-templates", "none"

# The priors that each word tries. Of several, the first is kept unless another is clearly better.
_PRIORS = {
    "distance": ("gtex", "near", "far", "flat"),
    "gtex": ("gtex",),
    "flat": ("flat",),
    NO_PRIOR: (),
}
if TYPE_CHECKING:
    Prior = str | Path
else:
    Prior = str  # the command line cannot parse a union


def prior_names(prior: str) -> tuple[str, ...]:
    """A file's weights multiply the default."""
    return _PRIORS.get(prior, _PRIORS["distance"])


@dataclass(frozen=True)
class NullSettings(Settings):
    """Null"""

    null: Literal["auto", "interchrom", "permutation", "raw-permutation"] = option(
        "auto", "Source of null samples. auto: interchrom if there are enough genes."
    )
    null_samples: int = option(10_000, "Decoys or permutations.", low=10, high=1_000_000)
    null_fit: Literal["joint", "fastqtl"] = option("joint", "How the null maxima are fitted.")


@dataclass(frozen=True)
class PriorSettings(Settings):
    """Weighted gene test"""

    prior: Prior = option(
        "distance",
        "Which variants are likely to be causal. distance: those near the gene, as near as the "
        "other chromosomes show. gtex: as near as in GTEx. flat: all alike. none: no weighted "
        "test. Or a file of variant_id (or chrom, pos) and weight, which multiplies distance.",
        metavar="WORD|FILE",
        holds="kept table",
    )

    def __post_init__(self) -> None:
        given = self.prior
        super().__post_init__()
        object.__setattr__(self, "prior", word_or_file("prior", given, _PRIORS))
