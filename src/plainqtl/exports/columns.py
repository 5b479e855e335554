"""Every column that a layout can ask for, worked out from a table of pairs or leads."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.chromosomes import with_letter, with_prefix, without_prefix
from plainqtl.stats.significance import within_threshold


class Columns:
    """A name is looked up in the table, then among those derived, then in the rows' `genes`."""

    def __init__(
        self, table: pa.Table, genes: pa.Table, build: str | None, letters: dict[str, str]
    ) -> None:
        """`letters` has X for PLINK's 23, and so on, by canonical name."""
        self._table = table
        self._genes = genes
        self.build = build
        self.letters = letters

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, name: str) -> pa.Array:
        if name in self._table.column_names:
            return self._table[name]
        if name in _DERIVED:
            return _DERIVED[name](self)
        return self._genes[name].take(self._rows)

    @cached_property
    def _rows(self) -> pa.Array:
        return pc.index_in(self._table["phenotype_id"], self._genes["phenotype_id"])

    def numbers(self, name: str) -> np.ndarray:
        return self[name].to_numpy()

    def select(self, layout: str) -> pa.Table:
        """`layout` lists the columns: `name`, or `theirs=ours`."""
        pairs = (word.partition("=") for word in layout.split())
        return pa.table({theirs: self[ours or theirs] for theirs, _, ours in pairs})

    def significant(self) -> "Columns":
        passed = within_threshold(self.numbers("pval_nominal"), self.numbers("passing_threshold"))
        return Columns(self._table.filter(passed), self._genes, self.build, self.letters)


def _place_id(c: Columns, chrom: pa.Array, *more: str) -> pa.Array:
    pos = c["pos"].cast(pa.string())
    return pc.binary_join_element_wise(chrom, pos, c["ref"], c["alt"], *more, "_")


def _spelled(c: Columns, spell: Callable[[str], str]) -> pa.Array:
    names = pc.unique(c["chrom"])
    lettered = [with_letter(name, c.letters) for name in names.to_pylist()]
    spellings = pa.array(map(spell, lettered), pa.string())
    return spellings.take(pc.index_in(c["chrom"], names))


def _variant_type(c: Columns) -> pa.Array:
    ref, alt = (pc.binary_length(c[name]).to_numpy() for name in ("ref", "alt"))
    # Symbolic, spanning and breakend alleles have something other than letters.
    bases = pc.and_(pc.ascii_is_alpha(c["ref"]), pc.ascii_is_alpha(c["alt"])).to_numpy()
    kinds = np.select([bases & (ref == 1) & (alt == 1), bases & (ref != alt)], [0, 1], 2)
    return pa.array(["SNP", "INDEL", "OTHER"]).take(kinds)


def _rsid(c: Columns) -> pa.Array:
    ids = c["variant_id"]
    nulls = pa.nulls(len(ids), ids.type)  # pyarrow 23 garbles a sliced array beside a scalar
    return pc.if_else(pc.match_substring_regex(ids, r"^rs\d+$"), ids, nulls)


_DERIVED: dict[str, Callable[[Columns], pa.Array]] = {
    "NA": lambda c: pa.nulls(len(c), pa.int8()),
    "af32": lambda c: c["af"].cast(pa.float32()),
    "maf": lambda c: pa.array(np.minimum(c.numbers("af"), 1 - c.numbers("af"))),
    "ref_factor": lambda c: pa.array(np.where(c.numbers("af") <= 0.5, 1, -1)),
    "an": lambda c: pa.array(2 * c.numbers("n_called")),
    "ac": lambda c: pa.array(np.rint(c.numbers("af") * c.numbers("an")).astype(np.int32)),
    "end_distance": lambda c: pc.subtract(c["pos"], c["gene_end"]),
    "tss_distance": lambda c: pc.subtract(c["pos"], c["tss"]),
    "z": lambda c: pc.divide(c["slope"].cast(pa.float64()), c["slope_se"]),
    "varbeta": lambda c: pc.power(c["slope_se"].cast(pa.float64()), 2),
    "bare_chrom": lambda c: _spelled(c, without_prefix),
    "type": _variant_type,
    "rsid": _rsid,
    "gtex_id": lambda c: _place_id(c, _spelled(c, str), c.build) if c.build else c["variant_id"],
    "catalogue_id": lambda c: _place_id(c, _spelled(c, with_prefix)),
}
