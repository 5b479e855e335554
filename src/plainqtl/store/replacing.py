"""The one rule for replacing or removing a file, and the ways of telling what a file is.

an input, or what plainqtl did not write     never
what this job would write anyway             freely
any other output of plainqtl                 with --overwrite
"""

import filecmp
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from plainqtl.errors import InputError, OutputError
from plainqtl.store import parquet
from plainqtl.store.record import Record
from plainqtl.store.signatures import Signature


@dataclass(frozen=True)
class Occupant:
    """What lies where a job means to write."""

    path: Path
    difference: str | None = None  # what it holds, unless that is what the job would write
    ours: bool = True


def require_replaceable(occupant: Occupant, inputs: Collection[Path], overwrite: bool) -> None:
    """`inputs` are resolved paths."""
    path = occupant.path
    if not occupant.ours:
        raise not_ours(path)
    place = path.resolve()
    if any(given.is_relative_to(place) for given in inputs):
        raise OutputError(f"{path} is one of the inputs. Choose another --out.")
    if occupant.difference and not overwrite:
        raise OutputError(
            f"{path} holds {occupant.difference}. Choose another --out, or give --overwrite."
        )


def not_ours(path: Path) -> OutputError:
    return OutputError(
        f"{path} holds something that plainqtl did not write, or that has changed since, so "
        "not even --overwrite replaces it. Move it, or choose another --out."
    )


def foreign(path: Path) -> Occupant:
    return Occupant(path, ours=False)


def is_vacant(path: Path) -> bool:
    """An empty file counts as none: workflow managers and `mktemp` leave them."""
    return not path.exists() or (path.is_file() and not path.stat().st_size)


def by_record(path: Path, kind: str, record: Record) -> Occupant:
    """A stored file, or a folder of parts, where one of this kind and record is to go."""
    if is_vacant(path):
        return Occupant(path)
    files = sorted(filter(is_content, path.iterdir())) if path.is_dir() else [path]
    try:
        existing = [parquet.read_record(file) for file in files]
    except InputError:
        return foreign(path)
    for other in existing:
        difference = _difference(other, kind, record, is_part=path.is_dir())
        if difference:
            return Occupant(path, difference)
    return Occupant(path)


def is_content(path: Path) -> bool:
    """File managers and workflow managers leave hidden marks in folders."""
    is_mark = path.name.startswith(("._", ".DS_Store", ".nfs")) or is_vacant(path)
    return not (path.name.startswith(".") and is_mark)


def _difference(existing: Record, kind: str, record: Record, is_part: bool) -> str | None:
    cause = existing.disagreement(record)
    if cause:
        return f"results from {cause}"
    if existing.kind != kind:
        return f"a {existing.kind} file"
    if is_part:  # it holds only some of the genes and genotypes
        return None
    if existing.genotypes and existing.genotypes != record.genotypes:
        return "results from other genotypes"
    if existing.genes is not None and existing.genes != record.genes:
        return "results for other genes (another chunk or region)"
    return None


def by_content(path: Path, is_ours: Signature, made: Path | None = None) -> Occupant:
    """A file without a record, such as a picture or a BED, where `made` is to go."""
    if is_vacant(path):
        return Occupant(path)
    if path.is_file() and made is not None and filecmp.cmp(path, made, shallow=False):
        return Occupant(path)
    if path.is_file() and is_ours(path):
        return Occupant(path, "something else")
    return foreign(path)
