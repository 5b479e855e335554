"""Expression in a BED for each chromosome, as LeafCutter writes it, named by a pattern."""

from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.expression import Expression, ExpressionFile
from plainqtl.tables.table import Table, require_unique

_INDEX_SUFFIXES = (".tbi", ".csi")


def is_pattern(path: Path) -> bool:
    return "*" in path.name and not path.exists()


class BedParts:
    """Read as one `ExpressionFile` is."""

    def __init__(self, pattern: Path) -> None:
        self.path = pattern
        matches = sorted(pattern.parent.glob(pattern.name))
        paths = [path for path in matches if path.suffix not in _INDEX_SUFFIXES]
        self._parts = [ExpressionFile(path) for path in paths if not Table(path).is_empty()]
        if not self._parts:
            raise InputError(f"No file with genes in it matches {pattern}.")
        log.info(f"{pattern} matches {len(paths)} files: {some(x.name for x in paths)}.")
        first = self._parts[0]
        self.samples = first.samples
        for part in self._parts:
            if odd := sorted(set(part.samples) ^ set(first.samples)):
                raise InputError(
                    f"{first.path} and {part.path} must have the same samples, and only one has "
                    f"{some(odd)}."
                )

    def read(self, columns: dict[str, int]) -> Expression:
        parts = []
        for part in self._parts:
            place = {name: column for column, name in enumerate(part.samples)}
            parts.append(part.read({x: place[self.samples[i]] for x, i in columns.items()}))
        genes = pd.concat([part.genes for part in parts], ignore_index=True)
        ids = list(genes.phenotype_id)
        require_unique(ids, "gene", self.path)
        order = sorted(range(len(ids)), key=ids.__getitem__)
        values = np.concatenate([part.values for part in parts])[order]
        return Expression(genes.iloc[order].reset_index(drop=True), list(columns), values)
