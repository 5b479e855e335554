"""A finished run, read back from its folder."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.errors import InputError, some
from plainqtl.fitting.fit import Fit, FitHeader
from plainqtl.runtime.log import log
from plainqtl.store import parquet
from plainqtl.store.fit_file import FIT_FILE, FIT_KIND, read_fit, read_header
from plainqtl.store.kind import Kind
from plainqtl.store.record import Record
from plainqtl.store.rows import Row, conformed, schema_of, to_rows

SUMMARY = "summary.json"  # written last: it marks a finished run
REPORT = "report.html"
MAIN_TABLE = "genes"  # every run has this kind, whose record is the run's


class Results:
    """Each file is checked against the run's record when it is read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            self.summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text("utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(
                f"{folder} is not a finished run: it has no readable {SUMMARY}. Give the --out "
                "folder of `plainqtl run` or `plainqtl adjust`."
            ) from error
        main = folder / f"{MAIN_TABLE}.parquet"
        if not main.exists():
            raise InputError(f"{folder} is not a finished run: it has no {main.name}.")
        self.record = parquet.read_record(main, MAIN_TABLE)
        if not isinstance(self.summary, dict) or self.summary.get("fit") != self.record.fit:
            raise InputError(f"{folder / SUMMARY} is damaged, or is another run's. Restore it.")
        self.settings = self.record.settings.flat
        self.fdr: float = self.settings["fdr"]

    @cached_property
    def header(self) -> FitHeader:
        self.require_own(self.folder / FIT_FILE, FIT_KIND)
        return read_header(self.folder / FIT_FILE)

    @cached_property
    def fit(self) -> Fit:
        self.require_own(self.folder / FIT_FILE, FIT_KIND)
        return read_fit(self.folder / FIT_FILE)

    def has(self, kind: Kind[Any]) -> bool:
        return (self.folder / kind.file).exists()

    def table(
        self, kind: Kind[Any], columns: list[str] | None = None, folder: Path | None = None
    ) -> pa.Table:
        """`folder` is that of a follow-up whose results lie apart from the run's."""
        path = (folder or self.folder) / kind.file
        self.require_own(path, kind.name)
        return parquet.read_table(path, kind, columns)

    def table_of(self, kind: Kind[Any], genes: list[str], folder: Path | None = None) -> pa.Table:
        """These genes' rows of a file that may be too large to read whole."""
        path = (folder or self.folder) / kind.file
        self.require_own(path, kind.name)
        wanted = pa.array(genes, pa.string())
        parts = [schema_of(kind.row).empty_table()]
        with parquet.reading(path) as file:
            for group in range(file.num_row_groups):
                ids = file.read_row_group(group, ["phenotype_id"], use_threads=False)
                chosen = pc.is_in(ids["phenotype_id"], wanted)
                if pc.any(chosen).as_py():
                    rows = file.read_row_group(group, use_threads=False).filter(chosen)
                    parts.append(conformed(rows, kind.row))
        return pa.concat_tables(parts)

    def warn_of_unmerged(self, kind: Kind[Any], command: str) -> None:
        """For whatever would use a follow-up's file if it were there."""
        folder = self.folder
        parts = sorted(path.name for path in folder.glob(f"{kind.name}.*.parquet"))
        merge = f"plainqtl {command} {folder} --merge {folder}"
        if parts and not self.has(kind):
            log.warning(
                f"{folder} has no {kind.file}, only parts, which are left out: {some(parts, 3)}. "
                f"Join them first, with `{merge}`."
            )
        elif parts:
            whole = parquet.read_record(folder / kind.file)
            others = [x for x in parts if _disagrees(folder / x, whole)]
            if others:
                log.warning(
                    f"{folder / kind.file} is used, and not the parts that have other settings: "
                    f"{some(others, 3)}. To use those, run `{merge} --overwrite`."
                )

    def warn_if_alleles_may_be_swapped(self) -> None:
        """For the files that others join to their own data by the genome's REF."""
        ref_is_known = self.record.ref_is_known
        if ref_is_known is None:
            ref_is_known = not any(path.endswith(".bed") for path in self.record.genotype_paths)
        if not ref_is_known:
            log.warning(
                "The genotypes (PLINK 1 or BGEN, or made from those) do not say which allele the "
                "reference genome has, so ref and alt may be swapped in the exported ids. Slopes "
                "count alt as written. `plink2 --ref-from-fa` sets the alleles right before a run."
            )

    def rows(self, kind: Kind[Row]) -> list[Row]:
        return to_rows(self.table(kind), kind.row)

    def require_own(self, path: Path, kind: str) -> None:
        cause = parquet.read_record(path, kind).disagreement(self.record)
        if cause:
            raise InputError(f"{path} does not belong here: it is from {cause}.")


def _disagrees(path: Path, record: Record) -> bool:
    try:
        return parquet.read_record(path).disagreement(record) is not None
    except InputError:  # no file of ours, and so no part
        return False
