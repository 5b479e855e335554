"""The genes of a study: where they lie, how they are grouped, and which can be tested."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from plainqtl.chromosomes import chromosome_codes

USABLE = "ok"
CONSTANT = "constant"
MISSING = "missing_values"
FEWEST_OTHER_GENES = 500  # on the other chromosomes, for `auto` to choose cmk and interchrom


@dataclass(frozen=True, eq=False)
class Genes:
    """Sorted by id. A *gene* anywhere in the code is a row number of this table.

    `table` has phenotype_id, chrom, start, end, strand, group_id, status and n_imputed; and from an
    annotation, gene_name, gene_start and gene_end.
    """

    table: pd.DataFrame

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def ids(self) -> np.ndarray:
        return self.table.phenotype_id.to_numpy()

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {name: gene for gene, name in enumerate(self.ids)}

    @cached_property
    def names(self) -> list[str | None]:
        return [name if isinstance(name, str) else None for name in self.table.gene_name]

    def name_of(self, phenotype_id: str) -> str | None:
        return self.names[self.row_of[phenotype_id]]

    def title_of(self, phenotype_id: str) -> str:
        """For a heading."""
        name = self.name_of(phenotype_id)
        return f"{name} ({phenotype_id})" if name and name != phenotype_id else phenotype_id

    @cached_property
    def status(self) -> np.ndarray:
        return self.table.status.to_numpy()

    @cached_property
    def usable(self) -> np.ndarray:
        return self.status == USABLE

    @cached_property
    def imputed_counts(self) -> np.ndarray:
        return self.table.n_imputed.to_numpy()

    @cached_property
    def first_base(self) -> np.ndarray:
        """Counted from 1, as variants' positions are."""
        return self.table.start.to_numpy() + 1

    @cached_property
    def last_base(self) -> np.ndarray:
        return self.table.end.to_numpy()

    @cached_property
    def on_minus_strand(self) -> np.ndarray:
        return (self.table.strand == "-").to_numpy()

    @cached_property
    def tss(self) -> np.ndarray:
        return np.where(self.on_minus_strand, self.last_base, self.first_base)

    @cached_property
    def grouped(self) -> bool:
        return bool(self.table.group_id.notna().any())

    @cached_property
    def group_codes(self) -> np.ndarray:
        """Without groups, each gene is its own."""
        if not self.grouped:
            return np.arange(len(self))
        return pd.factorize(self.table.group_id, sort=True)[0]

    @cached_property
    def _chromosomes(self) -> tuple[np.ndarray, list[str]]:
        return chromosome_codes(self.table)

    @property
    def chromosome_codes(self) -> np.ndarray:
        """Each gene's index into `chromosome_names`."""
        return self._chromosomes[0]

    @property
    def chromosome_names(self) -> list[str]:
        """Canonical, and in natural order."""
        return self._chromosomes[1]

    @cached_property
    def testing_order(self) -> np.ndarray:
        """By chromosome and start, with a group's members together at the first one's place."""
        group_start = pd.Series(self.first_base).groupby(self.group_codes).transform("min")
        keys = (self.first_base, self.group_codes, group_start.to_numpy(), self.chromosome_codes)
        return np.lexsort(keys)

    def named(self, names: list[str]) -> np.ndarray:
        """The genes with these ids, in testing order."""
        chosen = np.zeros(len(self), bool)
        chosen[[self.row_of[name] for name in names if name in self.row_of]] = True
        return self.testing_order[chosen[self.testing_order]]

    def fewest_on_other_chromosomes(self, among: np.ndarray) -> int:
        """How many of the genes marked in `among` remain without the richest chromosome."""
        counts = np.bincount(self.chromosome_codes, weights=among)
        return int(counts.sum() - counts.max(initial=0))

    def with_status(self, chosen: np.ndarray, status: str) -> "Genes":
        return Genes(self.table.assign(status=np.where(chosen, status, self.status)))
