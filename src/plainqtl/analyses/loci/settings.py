"""The options that several follow-ups share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from plainqtl.errors import UsageError
from plainqtl.settings import Settings, option, word_or_file

RUNS_PRIOR = "run"
if TYPE_CHECKING:
    from pathlib import Path

    Prior = str | Path
else:
    Prior = str  # the command line cannot parse a union


@dataclass(frozen=True)
class GeneChoice(Settings):
    """Genes tested"""

    gene: list[str] = option(
        [], "This gene, by id or name. Repeatable. Default: the eGenes.", metavar="ID"
    )
    all_genes: bool = option(False, "Every tested gene, not only the eGenes.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gene and self.all_genes:
            raise UsageError("Give either --gene or --all-genes.")


@dataclass(frozen=True)
class SignalSettings(Settings):
    """Signals"""

    prior: Prior = option(
        RUNS_PRIOR,
        "Which variants are likely to be causal. run: as in the run's weighted test. gtex: as near "
        "the gene as in GTEx. flat: all alike. Or a file of weights, as for run.",
        metavar="WORD|FILE",
    )
    max_signals: int = option(10, "The most causal variants of one gene.", low=1, high=50)

    def __post_init__(self) -> None:
        given = self.prior
        super().__post_init__()
        object.__setattr__(
            self, "prior", word_or_file("prior", given, (RUNS_PRIOR, "gtex", "flat"))
        )
