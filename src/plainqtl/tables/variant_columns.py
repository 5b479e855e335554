"""The columns by which a table names a gene and a variant, whoever wrote it.

A table of pairs has `PAIR_COLUMNS`. What its file does not say is "", or `NO_POSITION`.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.errors import InputError, some
from plainqtl.tables.gwas_layout import allele_columns, could_be_either
from plainqtl.tables.headings import plain
from plainqtl.tables.positions import not_a_position, read_position
from plainqtl.tables.table import Table

NO_POSITION = -1
PAIR_COLUMNS = ["phenotype_id", "variant_id", "chrom", "pos", "ref", "alt"]
# As `plain` spells them. An earlier heading is preferred.
HEADINGS = {
    "phenotype_id": ("phenotype_id", "molecular_trait_id", "gene_id", "gene", "gene_name"),
    "variant_id": ("variant_id", "variant", "hm_rsid", "rsid", "rs_id", "rsids", "snp", "snps",
                   "snp_id", "snpid", "variants", "markername", "markerid", "marker"),
    "chrom": ("hm_chrom", "chrom", "chr", "chromosome", "chr_id", "chr_name"),
    "pos": ("hm_pos", "base_pair_location", "bp", "pos", "position", "variant_pos", "chr_pos",
            "genpos"),
}  # fmt: skip
_LONE_ALLELES = ("ref", "alt", "other_allele")
_NOTHING = ["", ".", "NA", "nan", "NaN"]
# GTEx's chr1_13550_G_A_b38, the eQTL Catalogue's chr1_13550_G_A, 1:13550:G:A, and 1:13550.
_SPELT_OUT = (
    r"^(?P<chrom>.+?)[_:-](?P<pos>\d{1,9})[_:-](?P<ref>[ACGTN]+)[_:/>-]"
    r"(?P<alt>[ACGTN]+|<[^>]+>|\*)(?:[_:]\w+)?$"
)
_ONLY_A_PLACE = r"^[^:]+[:_-]\d{1,9}(_b\d+)?$"
_PLACE_ALONE = r"^(?P<chrom>[^:]+):(?P<pos>\d{1,9})(?P<ref>)(?P<alt>)$"


def find_columns(table: Table, headings: dict[str, tuple[str, ...]]) -> dict[str, int]:
    """The position of each role that the table has."""
    spelt = [plain(heading) for heading in table.header]
    columns = {}
    for role, names in headings.items():
        if present := [name for name in names if name in spelt]:
            if spelt.count(present[0]) > 1:
                raise InputError(f"{table.path} has more than one column {present[0]}. Keep one.")
            columns[role] = spelt.index(present[0])
    if not {"chrom", "pos"} <= columns.keys():  # one alone may be the gene's
        columns = {role: at for role, at in columns.items() if role not in ("chrom", "pos")}
    return columns


def find_pair_columns(table: Table, further: dict[str, tuple[str, ...]]) -> dict[str, int]:
    """Those of the `PAIR_COLUMNS` that it has, and of some further roles."""
    return find_columns(table, HEADINGS | further) | _allele_columns(table)


def _allele_columns(table: Table) -> dict[str, int]:
    """`alt` is the allele whose effect is meant, under any heading that `coloc` knows."""
    spelt = [plain(heading) for heading in table.header]
    found = allele_columns(spelt)
    given = sorted({*found.values(), *(at for at, x in enumerate(spelt) if x in _LONE_ALLELES)})
    if not given:
        return {}
    ref, alt = found.get("other_allele", found.get("ref")), found.get("effect_allele")
    is_clear = found.get("alt", alt) == alt and not could_be_either(
        [spelt[x] for x in given], spelt
    )
    if ref is None or alt is None or not is_clear:
        raise InputError(
            f"{table.path} gives alleles in {some(table.header[at] for at in given)}, so it is "
            "unclear whose effect is meant. Give both ref and alt, or both other_allele and "
            "effect_allele, or no alleles."
        )
    if twice := [spelt[at] for at in (ref, alt) if spelt.count(spelt[at]) > 1]:
        raise InputError(f"{table.path} has more than one column {twice[0]}. Keep one.")
    return {"ref": ref, "alt": alt}


def names_pairs(columns: dict[str, int]) -> bool:
    return "phenotype_id" in columns and ("variant_id" in columns or "pos" in columns)


def as_pairs(cells: pd.DataFrame, table: Table) -> pd.DataFrame:
    """`cells` are text, under their roles, and indexed by line. Other columns are kept.

    An id that spells out a position and alleles stands in for the columns that are lacking.
    """
    pairs = cells.assign(**{name: "" for name in PAIR_COLUMNS if name not in cells})
    for name in PAIR_COLUMNS[1:]:
        pairs[name] = pairs[name].where(~pairs[name].isin(_NOTHING), "")
    spelt = sites_in_ids(pa.array(pairs.variant_id, pa.string())).to_pandas(use_threads=False)
    spelt.index = pairs.index
    if (is_half := (pairs.ref == "") != (pairs.alt == "")).any():
        raise InputError(f"{table.place(is_half.idxmax())}: only one allele. Give both, or none.")
    for first, second in (("chrom", "pos"), ("ref", "alt")):
        is_stated = (pairs[first] != "") & (pairs[second] != "")
        for name in (first, second):
            pairs[name] = pairs[name].where(is_stated, spelt[name])
    return pairs.assign(pos=_positions(pairs.pos, table)).reset_index(drop=True)


def is_only_a_place(ids: pa.Array) -> np.ndarray:
    """Such as 1:13550, which every variant at that position would have."""
    return pc.match_substring_regex(ids, _ONLY_A_PLACE).to_numpy(zero_copy_only=False)


def sites_in_ids(ids: pa.Array) -> pa.Table:
    """chrom, pos, ref and alt, as text; empty where an id does not spell them out."""
    parts = pc.coalesce(pc.extract_regex(ids, _SPELT_OUT), pc.extract_regex(ids, _PLACE_ALONE))
    return pa.table([part.fill_null("") for part in parts.flatten()], names=PAIR_COLUMNS[2:])


def _positions(cells: pd.Series, table: Table) -> np.ndarray:
    positions = [read_position(cell) if cell else NO_POSITION for cell in cells.tolist()]
    if None in positions:
        row = positions.index(None)
        raise InputError(f"{table.place(cells.index[row])}: {not_a_position(cells.iloc[row])}")
    return np.array(positions, np.int64)
