"""The list of variants of a PLINK set: its .pvar or .bim."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plainqtl.errors import InputError
from plainqtl.genotypes import text_kernels
from plainqtl.genotypes.index import is_negative, survey
from plainqtl.genotypes.lines import Lines, open_text_file
from plainqtl.genotypes.text_kernels import START, STOP
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool, spans

_BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
_BIM_COLUMNS_WITHOUT_CM = ["CHROM", "ID", "POS", "ALT", "REF"]
_SHOWN_BYTES = 50  # of a bad line


class VariantLines(NamedTuple):
    text: np.ndarray
    fields: dict[str, np.ndarray]  # by column name
    pos: np.ndarray
    numbers: np.ndarray  # uint32: each line's record in the .pgen or .bed


class VariantFile:
    def __init__(self, path: Path, pool: Pool) -> None:
        self._path = path
        self._file = open_text_file(path)
        self.seekable = self._file.seekable
        self._read_header()
        where = self._names.index("CHROM"), self._names.index("POS")
        found = survey(self._file, self._begin, where, plink=True, pool=pool)
        self._spans = found.spans
        self.records = found.records
        self.contigs = list(found.spans)
        if found.left_out:
            log.warning(
                f"{found.left_out:,} variants of {path} have a negative position. "
                "They are left out, as in PLINK."
            )

    def _read_header(self) -> None:
        """Find the names of the columns, and the offset of the first record."""
        names = None
        for offset, line in self._file.lines():
            if line.startswith(b"#CHROM"):
                names = line[1:].decode(errors="replace").split()
            elif line.strip() and not line.startswith(b"#"):
                width = len(line.split())
                if not names:
                    names = _BIM_COLUMNS if width >= len(_BIM_COLUMNS) else _BIM_COLUMNS_WITHOUT_CM
                if absent := {"CHROM", "POS", "ID", "REF", "ALT"}.difference(names):
                    raise InputError(f"{self._path} has no {min(absent)} column.")
                self._names = names
                self._width = max(width, len(names))  # columns may follow that have no name
                self._begin = offset
                return
        raise InputError(f"{self._path} has no variants.")

    def _split(self, lines: Lines) -> dict[str, np.ndarray]:
        """The fields of some lines, by column name. Only INFO may hold a space."""
        may_have_spaces = "INFO" in self._names
        width = len(self._names) if may_have_spaces else self._width
        text = lines.text
        fields = text_kernels.split_lines(text, lines.newlines, width, spaced=True)
        is_empty = fields[:, :, START] == fields[:, :, STOP]
        bad = is_empty[:, width - 1]
        if not may_have_spaces:
            bad = bad | ~is_empty[:, width]
        if bad.any():
            line = fields[bad.argmax()]
            shown = bytes(text[line[0, START] : line[width, STOP]][:_SHOWN_BYTES])
            raise InputError(
                f"{self._path} is truncated or malformed: the line that starts "
                f"{shown.decode(errors='replace')!r} does not have {width} columns."
            )
        return {name: fields[:, column] for column, name in enumerate(self._names)}

    def allele_offsets(self) -> np.ndarray | None:
        """What pgenlib needs to read multi-allelic records; None if there are none."""
        counts = []
        for task in self._file.pieces(self._begin):
            lines = task()
            _, owners = text_kernels.split_alleles(lines.text, self._split(lines)["ALT"])
            counts.append((np.bincount(owners) + 1).astype(np.uint8))
        alleles = np.concatenate([np.zeros(1, np.uint8), *counts])
        return np.cumsum(alleles, dtype=np.uintp) if alleles.max() > 2 else None

    def lines(self, contig: str, start: int, size: int) -> Iterator[VariantLines]:
        """The contig's variants, `size` at a time, from `start` or a little before it."""
        span = self._spans[contig]
        nearest = next(span.marks_before(start))
        before = nearest.records_before
        name = np.frombuffer(contig.encode(), np.uint8)
        for task in self._file.pieces(nearest.offset, span.end):
            lines = task()
            text = lines.text
            fields = self._split(lines)
            pos = text_kernels.read_integers(text, fields["POS"])
            on_contig = text_kernels.equal_to(text, fields["CHROM"], name)
            kept = np.flatnonzero(on_contig & ~is_negative(text, fields["POS"]))
            has_all = len(kept) == len(pos)
            for part in spans(len(kept), size):
                rows = kept[part]
                if pos[rows[-1]] >= start:
                    chosen = {
                        column: places[part if has_all else rows]
                        for column, places in fields.items()
                    }
                    yield VariantLines(text, chosen, pos[rows], (before + rows).astype(np.uint32))
            before += len(pos)
