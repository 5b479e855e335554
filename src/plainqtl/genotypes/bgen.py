"""BGEN, through the `bgen` library. The first allele is taken for REF, as in UK Biobank."""

import glob
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError, PlainqtlError, some
from plainqtl.genotypes import bgen_places
from plainqtl.genotypes.bgen_checks import Payload, payload_of, require_intact, root_logger_kept
from plainqtl.genotypes.bgen_dosages import variant_dosages
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.people import read_oxford_people, sample_ids
from plainqtl.genotypes.reader import BLOCK_CELLS, Piece, lacks_field
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool, spans
from plainqtl.tables.text import damaged

_LENGTH_BYTES = 4  # the header's offset of the first variant does not count itself


class BgenReader:
    def __init__(self, path: Path, field: str, pool: Pool) -> None:
        if field not in ("auto", "DS", "GP"):
            raise lacks_field(path, "genotype probabilities", field)
        self.path = path
        self.field = "DS" if field == "auto" else field
        self.ref_is_known = False
        index = Path(f"{path}.bgi")
        self._index = index if index.exists() else None
        self.seekable = self._index is not None
        self._idle: list[tuple[int, Any]] = []  # without an index: files, with the variants passed
        with self._faults():
            self._file = self._opened()
            header = self._file.header
            if not header.nvariants:
                raise InputError(f"{path} has a header but no variants.")
            sample_file = _find_sample_file(path)
            self.files = [path, sample_file] if sample_file else [path]
            self.samples = self._sample_names(sample_file)
            if self._index:
                self._places = bgen_places.from_index(self._index, path, header.nvariants)
                self._check_index(_LENGTH_BYTES + header.offset)
            else:
                log.info("%s has no index: reading it once to find its contigs.", path)
                self._places = bgen_places.from_variants(path, self._file, header.nvariants)
                self._file.close()
        self.contigs = list(self._places.runs)

    def _opened(self) -> Any:
        try:
            import bgen
        except ModuleNotFoundError as error:
            raise InputError(
                f"Reading {self.path} needs the package bgen, which has no wheel for this machine. "
                "Build it with `pip install bgen`, or convert the file with `plink2 --make-pgen`."
            ) from error
        with root_logger_kept():
            return bgen.BgenReader(str(self.path.absolute()), delay_parsing=True)

    @contextmanager
    def _faults(self) -> Iterator[None]:
        """Report whatever the library raises as damage to the file."""
        try:
            yield
        except (PlainqtlError, MemoryError):
            raise
        except Exception as error:
            if self._index:
                error = ValueError(f"{error}; or {self._index.name} is not its index")
            raise damaged(self.path, error) from error

    def _sample_names(self, sample_file: Path | None) -> list[str]:
        header = self._file.header
        embedded = list(self._file.samples) if header.has_sample_ids else None
        if sample_file is None:
            if embedded is None:
                raise InputError(
                    f"{self.path} does not name its samples. Put its sample file, or a link to "
                    f"it, at {self.path.with_suffix('.sample')}."
                )
            return embedded
        people = read_oxford_people(sample_file)
        if len(people) != header.nsamples:
            raise InputError(
                f"{sample_file} does not belong with {self.path}: it lists {len(people):,} "
                f"samples, and not {header.nsamples:,}."
            )
        names = sample_ids(sample_file, people)
        for spelling in (names, [person.full_id for person in people]):
            if embedded and embedded != spelling and set(embedded) == set(spelling):
                raise InputError(
                    f"{sample_file} lists the samples in another order than {self.path} does. "
                    "Use the sample file that came with it, or none."
                )
        return names

    def _check_index(self, first_offset: int) -> None:
        """Its variants must fill the file, and each contig must start where it says."""
        offsets = self._places.offsets
        if offsets[0] != first_offset or offsets[-1] != self.path.stat().st_size:
            raise bgen_places.mismatch(self.path)
        for contig, runs in self._places.runs.items():
            for run in runs:
                self._require_expected(self._file[run.start], contig, run.start)

    def _require_expected(self, variant: Any, contig: str, number: int) -> None:
        places = self._places
        found = variant.chrom, variant.pos, variant.fileoffset, variant.next_variant_offset
        if found != (contig, places.pos[number], *places.offsets[number : number + 2]):
            raise bgen_places.mismatch(self.path)

    def pieces(self, contig: str, start: int, end: int, columns: np.ndarray) -> Iterator[Piece]:
        size = max(1, BLOCK_CELLS // len(self.samples))
        for run in self._places.runs[contig]:
            first, stop = np.searchsorted(self._places.pos[run.start : run.stop], [start, end + 1])
            # With a neighbour on each side, which shows that the index leaves nothing out.
            wanted = run[max(0, first - 1) : stop + 1]
            with self._faults(), self._cursor(wanted) as variants:
                for part in spans(len(wanted), size):
                    # The library reads through one stream and holds the GIL, so this is done here.
                    with root_logger_kept():
                        block, payloads = self._read(variants, contig, wanted[part], columns)
                    yield partial(self._checked, block, payloads)

    def _checked(self, block: Block, payloads: list[Payload]) -> Block:
        require_intact(self.path, payloads)
        return block

    @contextmanager
    def _cursor(self, wanted: range) -> Iterator[Iterator[Any]]:
        """The variants with these numbers. Without an index, on from an earlier stop if it can."""
        if self._index:
            yield (self._file[number] for number in wanted)
            return
        passed, file = self._idle.pop() if self._idle else (0, None)
        if file is None or passed > wanted.start:
            passed, file = 0, self._opened()
        for _ in range(passed, wanted.start):
            next(file)
        yield file
        self._idle.append((wanted.stop, file))

    def _read(
        self, variants: Iterator[Any], contig: str, numbers: range, columns: np.ndarray
    ) -> tuple[Block, list[Payload]]:
        sites: list[tuple[int, str, str, str]] = []
        dosages = []
        polyploid = []
        payloads = []
        for number in numbers:
            variant = next(variants)
            self._require_expected(variant, contig, number)
            rows, many = variant_dosages(variant, columns)
            first, *others = variant.alleles
            sites += [(variant.pos, _variant_id(variant), first, alt) for alt in others or ["."]]
            dosages.append(rows)
            payloads.append(payload_of(variant))
            polyploid += [many] + [0] * (len(rows) - 1)
        pos, ids, ref, alt = zip(*sites, strict=True)
        block = Block.of(
            pos=np.array(pos, np.int64),
            ids=pa.array(ids, pa.string()),
            ref=pa.array(ref, pa.string()),
            alt=pa.array(alt, pa.string()),
            dosages=np.concatenate(dosages),
            polyploid=np.array(polyploid, np.int64),
        )
        return block, payloads


def _variant_id(variant: Any) -> str:
    named = [name for name in (variant.rsid, variant.varid) if name not in ("", ".")]
    return named[0] if named else "."


def _find_sample_file(path: Path) -> Path | None:
    """x.sample for x.bgen; or x_s487395.sample, as UK Biobank names it."""
    if path.with_suffix(".sample").is_file():
        return path.with_suffix(".sample")
    numbered = sorted(path.parent.glob(f"{glob.escape(path.stem)}_s[0-9]*.sample"))
    if len(numbered) > 1:
        raise InputError(
            f"{path} has several sample files: {some(file.name for file in numbered)}. Put the "
            f"right one, or a link to it, at {path.with_suffix('.sample')}."
        )
    return numbered[0] if numbered else None
