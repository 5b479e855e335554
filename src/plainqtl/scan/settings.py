"""Which genes a job tests."""

import re
from dataclasses import dataclass

from plainqtl.errors import UsageError
from plainqtl.limits import LAST_POSITION
from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class Region:
    text: str  # as the user wrote it
    chrom: str
    first: int  # counted from 1
    last: int


@dataclass(frozen=True)
class Selection(Settings):
    """Genes tested"""

    chunk: str | None = option(None, "Test the K-th of N equal shares of the work.", metavar="K/N")
    region: str | None = option(
        None, "Test the genes whose BED start lies here.", metavar="CHROM[:START-END]"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.share()
        self.place()

    def share(self) -> tuple[int, int]:
        """K and N."""
        if self.chunk is None:
            return 1, 1
        match = re.fullmatch(r"(\d+)/(\d+)", self.chunk)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise UsageError(f"--chunk must be K/N with K from 1 to N, not {self.chunk!r}.")
        return int(match[1]), int(match[2])

    def place(self) -> Region | None:
        if self.region is None:
            return None
        chrom, colon, span = self.region.partition(":")
        if "," in chrom:
            raise UsageError(
                f"--region takes one chromosome, not {self.region!r}. Run the command for each."
            )
        match = re.fullmatch(r"([^:]+)(?::(\d+)-(\d+))?", chrom + colon + span.replace(",", ""))
        if not match or (match[2] and int(match[2]) > int(match[3])):
            raise UsageError(f"--region must be CHROM or CHROM:START-END, not {self.region!r}.")
        return Region(self.region, match[1], int(match[2] or 0), int(match[3] or LAST_POSITION + 1))
