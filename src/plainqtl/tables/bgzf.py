"""Write bgzipped text, and index it."""

import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import deflate

from plainqtl.tables.text import BGZF_END, BGZF_FRAME_BYTES, BGZF_SIZE_AT

TBI_REACH = 2**29  # a position from here on needs a .csi
_BLOCK_TEXT = 0xFF00


def compress(text: bytes, level: int = 4) -> bytes:
    """Whole blocks, which can be made on any thread and joined in order."""
    blocks = []
    for start in range(0, len(text), _BLOCK_TEXT):
        part = memoryview(text)[start : start + _BLOCK_TEXT]
        body = deflate.deflate_compress(part, level)
        trailer = struct.pack("<II", deflate.crc32(part), len(part))
        header = BGZF_END[:BGZF_SIZE_AT] + struct.pack("<H", len(body) + BGZF_FRAME_BYTES - 1)
        blocks += [header, body, trailer]
    return b"".join(blocks)


def write_blocks(path: Path, blocks: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(blocks)
        file.write(BGZF_END)


def index(path: Path, preset: Literal["bed", "vcf"], last_position: int) -> Path:
    """A .tbi beside the file, or a .csi if a chromosome is too long for that."""
    import pysam

    long = last_position >= TBI_REACH
    pysam.tabix_index(str(path), preset=preset, force=True, csi=long)
    return Path(f"{path}.{'csi' if long else 'tbi'}")
