"""PLINK 2 (.pgen, .pvar, .psam) and PLINK 1 (.bed, .bim, .fam), through pgenlib."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import Lock

import numpy as np
import pgenlib

from plainqtl.errors import InputError
from plainqtl.genotypes import pgen_header, sites, text_kernels
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.people import read_plink_people, sample_ids
from plainqtl.genotypes.pvar import VariantFile, VariantLines
from plainqtl.genotypes.reader import BLOCK_CELLS, Piece, lacks_field
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import Pool

MAGIC = b"\x6c\x1b"
_MEMBERS = (".pgen", ".pvar", ".pvar.zst", ".psam", ".bed", ".bim", ".fam")


def find_fileset(path: Path) -> Path | None:
    """The .pgen or .bed meant by a prefix, or by another member of the set."""
    suffix = next((end for end in _MEMBERS if path.name.endswith(end)), "")
    if suffix in (".pgen", ".bed") or (not suffix and path.is_file()):
        return None
    kinds = (".bed", ".pgen") if suffix in (".bim", ".fam") else (".pgen", ".bed")
    candidates = (Path(str(path).removesuffix(suffix) + kind) for kind in kinds)
    return next((candidate for candidate in candidates if candidate.is_file()), None)


class PlinkReader:
    def __init__(self, path: Path, field: str, pool: Pool) -> None:
        self.path = path
        bed = pgen_header.is_bed(path)
        variants = self._member((".bim", ".pvar") if bed else (".pvar", ".pvar.zst", ".bim"))
        people = self._member((".fam", ".psam") if bed else (".psam", ".fam"))
        self.files = [path, variants, people]
        self.samples = sample_ids(people, read_plink_people(people))
        if bed and field == "DS":
            raise InputError(f"{path} is PLINK 1, which has no dosages. Use --genotype-field GT.")
        if field not in ("auto", "GT", "DS"):
            raise lacks_field(path, "calls or dosages", field)
        self._variants = VariantFile(variants, pool)
        self.seekable = self._variants.seekable
        self.contigs = self._variants.contigs
        records = self._variants.records
        if bed and path.stat().st_size != pgen_header.bed_size(records, len(self.samples)):
            raise self._mismatch(f"its size does not fit {records:,} variants")
        self._lock = Lock()
        offsets = None if bed else self._variants.allele_offsets()
        with self._faults():
            self._pgen = pgenlib.PgenReader(
                bytes(path), len(self.samples), records, allele_idx_offsets=offsets
            )
            self._pgen.read(records - 1, np.empty(len(self.samples), np.int8))
        self.field = field
        if field == "auto":
            self.field = "DS" if pgen_header.has_dosages(path, records) else "GT"
        self.ref_is_known = not pgen_header.has_provisional_ref(path)

    def _member(self, suffixes: tuple[str, ...]) -> Path:
        """The first file of the set that exists, among those with these suffixes."""
        for suffix in suffixes:
            if self.path.with_suffix(suffix).is_file():
                return self.path.with_suffix(suffix)
        raise InputError(f"{self.path} needs {self.path.with_suffix(suffixes[0])} beside it.")

    def _mismatch(self, cause: object) -> InputError:
        _, variants, people = self.files
        return InputError(
            f"{self.path} is truncated, or does not belong with {variants.name} and "
            f"{people.name}: {cause}."
        )

    @contextmanager
    def _faults(self) -> Iterator[None]:
        """Use pgenlib from one thread at a time, and report its errors as faults of the input."""
        try:
            with self._lock:
                yield
        except RuntimeError as error:
            raise self._mismatch(error) from error

    def pieces(self, contig: str, start: int, end: int, columns: np.ndarray) -> Iterator[Piece]:
        size = max(1, BLOCK_CELLS // len(self.samples))
        for lines in self._variants.lines(contig, start, size):
            yield partial(self._read, lines, columns)

    def _read(self, lines: VariantLines, columns: np.ndarray) -> Block:
        text, fields, pos, numbers = lines
        alleles, owners = text_kernels.split_alleles(text, fields["ALT"])
        alt = text_kernels.strings(text, alleles)
        remarks = {}
        if "FILTER" in fields:
            remarks["failed_filter"] = sites.fail_filter_in_text(text, fields["FILTER"])[owners]
        if "INFO" in fields:
            remarks["extents"] = sites.extents_in_text(text, fields["INFO"], owners, alt)
        return Block.of(
            pos=pos[owners],
            ids=text_kernels.strings(text, fields["ID"][owners]),
            ref=text_kernels.strings(text, fields["REF"][owners]),
            alt=alt,
            dosages=_select(self._everyone(numbers, owners), columns),
            **remarks,
        )

    def _everyone(self, numbers: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """[rows, all samples] from the records with these numbers; `owners` has each row's."""
        dosages = self.field == "DS"
        raw = np.empty((len(numbers), len(self.samples)), np.float32 if dosages else np.int8)
        with self._faults():
            read = self._pgen.read_dosages_list if dosages else self._pgen.read_list
            read(numbers, raw)
            if len(owners) > len(numbers):
                raw = raw[owners]
                calls = np.empty(len(self.samples), np.int8)
                is_multi_allelic = np.bincount(owners)[owners] > 1
                for row in np.flatnonzero(is_multi_allelic):
                    first_row = np.searchsorted(owners, owners[row])
                    allele = 1 + row - first_row
                    self._pgen.read(numbers[owners[row]], calls, allele)
                    raw[row] = calls
        return raw


@kernel
def _select(raw: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The chosen samples, with NaN for pgenlib's −9."""
    out = np.empty((len(raw), len(columns)), np.float32)
    for row in range(len(raw)):
        for slot in range(len(columns)):
            value = raw[row, np.uint64(columns[slot])]
            out[row, slot] = np.nan if value < 0 else value
    return out
