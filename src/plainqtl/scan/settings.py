"""Which genes a job tests."""

import re
from dataclasses import dataclass

from plainqtl.errors import UsageError
from plainqtl.settings import Settings, option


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
        match = re.fullmatch(r"(\d+)/(\d+)", "1/1" if self.chunk is None else self.chunk)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise UsageError(f"--chunk must be K/N with K from 1 to N, not {self.chunk!r}.")
        return int(match[1]), int(match[2])

    def place(self) -> tuple[str, int, int] | None:
        """The chromosome, and the first and last position, counted from 1."""
        if self.region is None:
            return None
        match = re.fullmatch(r"([^:]+)(?::(\d+)-(\d+))?", self.region.replace(",", ""))
        if not match or (match[2] and int(match[2]) > int(match[3])):
            raise UsageError(f"--region must be CHROM or CHROM:START-END, not {self.region!r}.")
        return match[1], int(match[2] or 0), int(match[3] or 2**62)
