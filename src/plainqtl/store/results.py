"""The results folder: its names, what may be replaced in it, and reading it back."""

import json
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from plainqtl.errors import InputError, OutputError, some
from plainqtl.fitting.fit import Fit
from plainqtl.runtime.log import log
from plainqtl.store import stored
from plainqtl.store.fit_file import read_fit
from plainqtl.store.workspace import Workspace

SUMMARY, REPORT = "summary.json", "report.html"
FIT, NULL, PAIRS = "fit.parquet", "null.parquet", "pairs.parquet"
GENES, SIGNIFICANT, GROUPS = "genes.parquet", "significant_pairs.parquet", "groups.parquet"
INTERACTION_PAIRS, INTERACTION_GENES = "interaction_pairs.parquet", "interaction_genes.parquet"
INDEPENDENT = "independent.parquet"
_NAMES = (
    SUMMARY, REPORT, GENES, SIGNIFICANT, GROUPS, INTERACTION_GENES, INTERACTION_PAIRS, PAIRS,
    NULL, FIT,
)  # fmt: skip


def part_files(path: Path) -> list[Path]:
    """A file, or the parts in a folder of them."""
    return sorted(path.glob("[!._]*.parquet")) if path.is_dir() else [path]


def conflict(path: Path, record: stored.Record) -> str | None:
    """What is at `path`, unless it is nothing, or what `record` describes."""
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return None
    for file in part_files(path):
        try:
            existing = stored.read_record(file)
        except InputError:
            return "something that plainqtl cannot recognise as its own"
        if cause := stored.disagreement(existing, record):
            return f"results from {cause}"
        if file != path:  # a part holds only some of the genes and genotypes
            continue
        if record.get("kind", existing["kind"]) != existing["kind"]:
            return f"a {existing['kind']} file"
        if existing.get("genotypes") and existing["genotypes"] != record.get("genotypes"):
            return "results from other genotypes"
        if existing.get("genes", record.get("genes")) != record.get("genes"):
            return "results for other genes (another chunk or region)"
    return None


def require_replaceable(path: Path, record: stored.Record, overwrite: bool) -> None:
    if not overwrite and (cause := conflict(path, record)):
        raise OutputError(f"{path} holds {cause}. Choose another --out, or give --overwrite.")


def superseded(space: Workspace, record: stored.Record, overwrite: bool) -> list[Path]:
    """What a run's results will replace, summary first. Refuses to replace another run's."""
    present = [space.out / name for name in _NAMES if (space.out / name).exists()]
    own = [path for path in present if path.resolve() not in space.inputs or not _is_ours(path)]
    for path in own:
        if path.suffix == ".parquet":
            require_replaceable(path, record, overwrite)
    if own and not overwrite:
        lost = [
            path
            for path in own
            if path.name.startswith("interaction") and "interaction" not in record["settings"]
        ]
        if lost or not any(path.suffix == ".parquet" for path in present):
            raise OutputError(
                f"{(lost or own)[0]} is another run's. Choose another --out, or give --overwrite."
            )
    derived = sorted(space.out.glob(INDEPENDENT.replace(".", ".*")))
    stale = [path for path in derived if _is_ours(path, "independent") and conflict(path, record)]
    if stale and not overwrite:
        raise OutputError(f"{stale[0]} is another run's. Move it, or give --overwrite.")
    return present + stale


def _is_ours(path: Path, *kinds: str) -> bool:
    try:
        return all(stored.read_record(file, *kinds) for file in part_files(path))
    except InputError:
        return False


def publish(space: Workspace, made: Iterable[Path], old: list[Path]) -> None:
    """Put the new results in place of the old, the summary last. An input goes only if remade."""
    arrivals = sorted(made, key=lambda path: path.name == SUMMARY)
    names = {path.name for path in arrivals}
    going = [path for path in old if path.name in names or path.resolve() not in space.inputs]
    if lost := [path.name for path in going if path.name not in names]:
        log.warning("Removing the earlier run's %s.", some(lost))
    space.publish(arrivals, going)


class Results:
    """A finished run."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.files = folder, [folder / name for name in _NAMES]
        try:
            self.summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text("utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(
                f"{folder} is not a finished run: it has no readable {SUMMARY}. Give the --out "
                "folder of `plainqtl run` or `plainqtl adjust`."
            ) from error
        self.genes, self.record = stored.read_table(folder / GENES, "genes")
        self.settings: dict[str, Any] = self.record["settings"]

    @cached_property
    def fit(self) -> Fit:
        self._require_own(FIT)
        return read_fit(self.folder / FIT)

    def table(self, name: str) -> pa.Table:
        self._require_own(name)
        return stored.read_table(self.folder / name)[0]

    def _require_own(self, name: str) -> None:
        if cause := stored.disagreement(stored.read_record(self.folder / name), self.record):
            raise InputError(f"{self.folder / name} does not belong here: it is from {cause}.")
