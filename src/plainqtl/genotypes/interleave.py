"""Read several contigs as one, in the order of their positions."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plainqtl.genotypes.block import Block, join_blocks
from plainqtl.genotypes.index import require_sorted
from plainqtl.genotypes.reader import Piece


class Member(NamedTuple):
    path: Path
    contig: str
    pieces: Iterator[Piece]


def interleave(members: Sequence[Member]) -> Iterator[Block]:
    """At one position, the records of an earlier member come first."""
    streams = [_blocks(member) for member in members]
    held = [next(stream, None) for stream in streams]
    while live := [(place, block) for place, block in enumerate(held) if block is not None]:
        # The block that ends first goes out whole, with what comes before its end in the others.
        ending, ended = min(live, key=lambda entry: entry[1].pos[-1])
        ready = []
        for place, block in live:
            side = "right" if place <= ending else "left"
            count = np.searchsorted(block.pos, ended.pos[-1], side)  # type: ignore[call-overload]
            if count == len(block):
                ready.append(block)
                held[place] = next(streams[place], None)
            elif count:
                ready.append(block.take(np.arange(count)))
                held[place] = block.take(np.arange(count, len(block)))
        if len(ready) == 1:
            yield ready[0]
        else:
            joined = join_blocks(ready)
            yield joined.take(np.argsort(joined.pos, kind="stable"))


def _blocks(member: Member) -> Iterator[Block]:
    """Those that have records. Their order is checked here, as sorting would hide a fault."""
    last = 0
    for piece in member.pieces:
        block = piece()
        if len(block):
            require_sorted(member.path, member.contig, block.pos, last)
            last = block.pos[-1]
            yield block
