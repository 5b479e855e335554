"""What several runs are called in a table or on a page."""

from collections.abc import Sequence
from pathlib import Path

from plainqtl.errors import UsageError


def by_name(paths: list[Path], labels: Sequence[str] | None) -> dict[str, Path]:
    names = list(labels or _names(paths))
    if not len(names) == len(set(names)) == len(paths) or "" in names:
        raise UsageError(f"Give each of the {len(paths)} runs a --label of its own.")
    return dict(zip(names, paths, strict=True))


def _names(folders: list[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart; numbered, if none do."""
    paths = [folder.resolve().parts for folder in folders]
    for length in range(1, max(map(len, paths))):
        names = ["/".join(parts[-length:]) for parts in paths]
        if len(set(names)) == len(names):
            return names
    return [f"{parts[-1]} ({number})" for number, parts in enumerate(paths, 1)]
