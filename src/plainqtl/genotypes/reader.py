"""What a reader of one genotype format must offer, and the refusals that all share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Protocol

import numpy as np

from plainqtl.errors import InputError
from plainqtl.genotypes.block import Block

BLOCK_CELLS = 1 << 21  # about this many genotypes are read at a time
_SAMPLED_RECORDS = 200


Piece = Callable[[], Block]  # does the costly part of reading; may run on any thread


class Reader(Protocol):
    """One genotype file. Opening it checks all that can be checked without reading every call."""

    path: Path
    files: list[Path]  # those that the genotypes come from, without indexes
    samples: list[str]
    contigs: list[str]  # those with records, in the file's order
    field: str  # "GT" or "DS"
    seekable: bool  # False if going back means decompressing from the start

    def pieces(self, contig: str, start: int, end: int, columns: np.ndarray) -> Iterator[Piece]:
        """Cover the positions from start to end, for the samples at `columns`.

        Pieces may begin earlier and go on later: the caller trims them, and stops asking.
        """


def unsorted(path: Path, contig: str, pos: int, previous: int) -> InputError:
    return InputError(
        f"{path} is not sorted: {contig}:{pos} comes after {contig}:{previous}. "
        "Sort it with `bcftools sort` or `plink2 --sort-vars`."
    )


def interleaved(path: Path, contig: str, pos: int) -> InputError:
    return InputError(
        f"{path} is not sorted: its contigs are interleaved, as {contig} starts again at position "
        f"{pos}. Sort it with `bcftools sort` or `plink2 --sort-vars`."
    )


def choose_field(
    path: Path, asked: str, formats: Iterable[Sequence[str]], declared: set[str]
) -> str:
    """GT or DS, from the FORMAT keys of the first records, or else from those in the header."""
    first = list(islice(formats, _SAMPLED_RECORDS))
    present = {key for keys in first for key in keys}
    wanted = {"GT", "DS"} if asked == "auto" else {asked}
    may_come_later = len(first) == _SAMPLED_RECORDS
    if may_come_later and present.isdisjoint(wanted):
        present |= declared
    usable = [name for name in ("GT", "DS") if name in present]
    if not usable:
        raise InputError(f"{path} has no genotype field: its records have neither GT nor DS.")
    if asked not in ("auto", *usable):
        raise InputError(f"{path} has no {asked} field. Use --genotype-field {usable[0]}.")
    return usable[0] if asked == "auto" else asked
