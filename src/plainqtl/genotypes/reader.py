"""What a reader of one genotype format must offer, and the refusals that all share."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol

import numpy as np

from plainqtl.errors import InputError
from plainqtl.genotypes.block import Block

BLOCK_CELLS = 1 << 21  # about this many genotypes are read at a time


Piece = Callable[[], Block]  # does the costly part of reading; may run on any thread


class Reader(Protocol):
    """One genotype file. Opening it checks all that can be checked without reading every call."""

    path: Path
    files: list[Path]  # those that the genotypes come from, without indexes
    samples: list[str]
    contigs: list[str]  # those with records, in the file's order
    field: str  # "GT"; or for dosages "DS", unless "HDS" or "GP" was asked for
    ref_is_known: bool  # False if the format does not say which allele the reference genome has
    seekable: bool  # False if going back means decompressing from the start

    def pieces(self, contig: str, start: int, end: int, columns: np.ndarray) -> Iterator[Piece]:
        """Cover the positions from start to end, for the samples at `columns`.

        Pieces may begin earlier and go on later: the caller trims them, and stops asking.
        """


def as_piece(block: Block) -> Piece:
    """For a block that had to be read at once."""
    return lambda: block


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


def lacks_field(path: Path, holds: str, asked: str) -> InputError:
    return InputError(f"{path} holds {holds}, and no {asked}. Leave out --genotype-field.")
