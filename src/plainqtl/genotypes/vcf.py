"""VCF as text. htslib parses every field of every sample; these kernels read only ours."""

import codecs
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError
from plainqtl.genotypes import text_kernels, vcf_kernels
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.index import (
    Span,
    find_index,
    read_index,
    stale_index,
    survey,
    unreadable_line,
)
from plainqtl.genotypes.lines import BgzfFile, LinesTask, open_text_file
from plainqtl.genotypes.reader import Piece, choose_field
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.tables.text import damaged

_CHROM, _POS, _ID, _REF, _ALT, _FORMAT, _SAMPLES = 0, 1, 2, 3, 4, 8, 9
FAULTS = {
    vcf_kernels.WRONG_COLUMNS: "does not have one column per sample: it is truncated or malformed",
    vcf_kernels.BAD_CALL: "has a GT value that is not a genotype",
    vcf_kernels.BAD_ALLELE: "has a call of an allele that its ALT does not list",
    vcf_kernels.BAD_DOSAGE: "has a DS value that is not a number from 0 to 2 (write . if missing)",
}


def no_samples(path: Path) -> InputError:
    return InputError(f"{path} has no samples: it lists sites only. Use the file with the calls.")


class VcfReader:
    def __init__(self, path: Path, field: str, pool: Pool) -> None:
        self.path, self.files, self._file = path, [path], open_text_file(path)
        self.seekable = self._file.seekable
        self.samples, declared, begin = self._read_header()
        self._index = find_index(path) if isinstance(self._file, BgzfFile) else None
        self.field = choose_field(path, field, self._formats(begin), declared)
        if self._index and isinstance(self._file, BgzfFile):
            self._spans = self._indexed_spans(self._index, self._file, begin)
        else:
            log.info("%s has no index: reading it once to find its contigs.", path)
            self._spans, _ = survey(self._file, begin, (_CHROM, _POS), False, pool)
            self._check_ending()
        self.contigs = list(self._spans)

    def _read_header(self) -> tuple[list[str], set[str], int]:
        """The samples, the FORMAT keys declared, and the offset of the first record."""
        declared: set[str] = set()
        lines = ((offset, line) for offset, line in self._file.lines() if line.strip())
        for _, raw in lines:
            line = raw.removeprefix(codecs.BOM_UTF8).decode(errors="replace").rstrip()
            if line.startswith("##FORMAT=<ID="):
                declared.add(line[13:].split(",")[0])
            elif line.startswith("#CHROM\t"):
                if not (samples := line.split("\t")[_SAMPLES:]):
                    raise no_samples(self.path)
                for begin, _ in lines:
                    return samples, declared, begin
                raise InputError(f"{self.path} has a header but no variants.")
            elif not line.startswith("##"):
                break
        raise InputError(
            f"{self.path} is not a VCF, BCF or PLINK file: it has no tab-separated #CHROM line."
        )

    def _formats(self, begin: int) -> Iterator[list[str]]:
        for _, line in self._file.lines(begin):
            if len(fields := line.split(b"\t", _SAMPLES)) > _FORMAT:
                yield fields[_FORMAT].decode(errors="replace").split(":")

    def _indexed_spans(self, index: Path, file: BgzfFile, begin: int) -> dict[str, Span]:
        names, spans = read_index(index, file, begin)
        for number, span in spans.items():
            if number >= len(names) or self._position_at(span.begin, names[number]) is None:
                raise stale_index(index, self.path)
        return {names[number]: span for number, span in spans.items()}

    def _position_at(self, offset: int, contig: str) -> int | None:
        """The position of the record at `offset`, if one of this contig starts there."""
        if isinstance(self._file, BgzfFile) and self._file.settle(offset) is None:
            return None
        fields = next(self._file.lines(offset), (0, b""))[1].split(b"\t", _ID)
        whole = len(fields) > _ID and fields[_CHROM] == contig.encode() and fields[_POS].isdigit()
        return int(fields[_POS]) if whole else None

    def _check_ending(self) -> None:
        """Find a cut in the last line now, not after the other chromosomes are done."""
        if self.seekable:
            contig, span = list(self._spans.items())[-1]
            for piece in self.pieces(contig, span.marks[-1][0] + 1, 0, np.arange(1)):
                piece()

    def pieces(self, contig: str, start: int, end: int, columns: np.ndarray) -> Iterator[Piece]:
        span = self._spans[contig]
        for _, begin, _ in span.marks_before(start):
            if not self._index or begin == span.begin:
                break
            # Trust the record, not the index, that nothing wanted lies before this place.
            position = self._position_at(begin, contig)
            if position is None:
                raise stale_index(self._index, self.path)
            if position < start:
                break
        slots = np.full(len(self.samples), -1, np.int64)
        slots[columns] = np.arange(len(columns))
        for task in self._file.pieces(begin, span.end):
            yield partial(self._parse, task, contig, slots, columns.astype(np.uint32))

    def _parse(self, task: LinesTask, contig: str, slots: np.ndarray, columns: np.ndarray) -> Block:
        text = task().text
        fields = text_kernels.split_lines(text, _SAMPLES, False)
        pos = text_kernels.read_integers(text, fields[:, _POS])
        if (bad := (pos < 0) | (pos > LAST_POSITION)).any():
            raise unreadable_line(self.path, text, fields[bad.argmax(), 0, 0])
        for line in text_kernels.changes(text, fields[:, _CHROM]):
            if self._index and bytes(text[slice(*fields[line, _CHROM])]) != contig.encode():
                raise stale_index(self._index, self.path)
        if len(fields) and text[-1] != text_kernels.NEWLINE:
            self._check_last_cell(bytes(text[slice(*fields[-1, _SAMPLES])]))
        alleles, owners = text_kernels.split_alleles(text, fields[:, _ALT])
        tops = np.searchsorted(owners, np.arange(len(fields) + 1))
        dosages, codes = vcf_kernels.read_records(
            text, fields, tops, self.field == "DS", slots, columns
        )
        if (faulty := (codes < 0) & (codes != vcf_kernels.NO_FIELD)).any():
            at = faulty.argmax()
            raise InputError(f"{self.path}: the record at {contig}:{pos[at]} {FAULTS[codes[at]]}.")
        return Block(
            pos[owners],
            text_kernels.strings(text, fields[owners, _ID]),
            text_kernels.strings(text, fields[owners, _REF]),
            text_kernels.strings(text, alleles),
            dosages,
            codes[owners] >= 0,
            np.maximum(codes[owners], 0) * (np.diff(owners, prepend=-1) > 0),
        )

    def _check_last_cell(self, cells: bytes) -> None:
        """Editors drop a final newline; a last cell shorter than every other one was cut."""
        *others, last = map(len, cells.split(b"\t"))
        if last < min(others, default=0):
            raise damaged(self.path, "its last line stops in the middle of a sample")
