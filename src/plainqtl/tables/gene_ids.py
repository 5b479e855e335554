"""Match the gene ids of two files, which tools decorate in different ways."""

import re
from collections import defaultdict
from collections.abc import Iterable

_GFF3_PREFIX = re.compile(r"^gene[:-]")
# After the version may come lift37's own version, GENCODE's _PAR_Y, or a name that RSEM appends.
_ENSEMBL = re.compile(r"(ENS[A-Z]*\d+)(\.\d+)?(_(?!.*ENS[A-Z]*\d{6}).*)?")
_PAR_Y = "_PAR_Y"


class GeneIndex:
    """The ids of one file, to be looked up by those of another."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._exact = set(ids)
        self._by_bare_id: dict[str, list[str]] = defaultdict(list)
        for name in sorted(self._exact):
            self._by_bare_id[bare_id(name)].append(name)

    def find(self, name: str) -> list[str]:
        """The id itself if the file has it, and else those that are the same when bare."""
        for form in (name, _without_name(name)):
            if form in self._exact:
                return [form]
        return self._by_bare_id.get(bare_id(name), [])


def bare_id(name: str) -> str:
    """Without a gene name, GFF3's prefix or an Ensembl version. `_PAR_Y` is part of the id."""
    name = _GFF3_PREFIX.sub("", _without_name(name))
    match = _ENSEMBL.fullmatch(name)
    if not match:
        return name
    return match[1] + _PAR_Y if _PAR_Y in name else match[1]


def _without_name(name: str) -> str:
    """The id in StringTie's ID|NAME, or the Ensembl id in NAME|ID."""
    parts = name.split("|")
    if len(parts) != 2:
        return name
    first, second = parts
    if _ENSEMBL.fullmatch(first) and _ENSEMBL.fullmatch(second):
        return first if first == second else name
    is_name_first = _ENSEMBL.fullmatch(second) and not first.startswith(("MSTRG.", "STRG."))
    return second if is_name_first else first
