"""The rows of the files of `lookup` and `replicate`. `docs/across-tissues.md` explains them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from plainqtl.analyses.cis.records import Effect
from plainqtl.runtime.digest import digest
from plainqtl.scan.labels import Variant
from plainqtl.store.kind import Kind
from plainqtl.store.record import FIT_STEP, Record, StoredSettings
from plainqtl.store.rows import Single, schema_of
from plainqtl.tables.variant_columns import NO_POSITION

# A pair's `status`, unless it is `TESTED` or its gene has a status of its own in the run.
NO_GENE = "gene_absent"
SEVERAL_GENES = "ambiguous_gene"
NO_VARIANT_ASKED = "no_variant_asked"
OUTSIDE_WINDOW = "outside_window"
NO_VARIANT = "variant_not_tested"
SEVERAL_VARIANTS = "ambiguous_variant"
OTHER_ALLELES = "other_alleles"
OTHER_STRAND = "other_strand"
UNKNOWN_STRAND = "ambiguous_strand"
REVERSED_INDEL = "reversed_indel"

# How a tested pair's `alleles` stood to those asked for.
SAME = "same"
SWAPPED = "swapped"
UNCHECKED = "unchecked"


@dataclass(frozen=True, kw_only=True)
class LookedUp:
    run: str
    phenotype_id: str
    variant: Variant
    effect: Effect | None
    status: str
    alleles: str | None
    asked_gene: str
    asked_variant: str | None


@dataclass(frozen=True, kw_only=True)
class Replication:
    discovery: str
    replication: str
    n_pairs: int
    pi1: float | None = None
    same_sign: float | None = None
    pi1_lower: float | None = None
    pi1_upper: float | None = None
    slope_correlation: float | None = None
    n_egenes: int
    n_nominal: int
    same_sign_nominal: float | None
    shared_donors: int | None
    replication_holds: str


@dataclass(frozen=True, kw_only=True)
class ReplicatedPair:
    discovery: str
    replication: str
    phenotype_id: str
    variant_id: str | None
    chrom: str | None
    pos: int | None
    ref: str | None
    alt: str | None
    discovery_slope: Single
    discovery_pval: float
    effect: Effect | None
    status: str
    alleles: str | None


LOOKUP = Kind("lookup", LookedUp)
REPLICATION = Kind("replication", Replication)
REPLICATED_PAIRS = Kind("replication_pairs", ReplicatedPair)


def as_table(rows: pd.DataFrame, kind: Kind[Any]) -> pa.Table:
    """With the kind's columns. What is not known, however `rows` say so, becomes null."""
    rows = rows.assign(pos=rows.pos.where(rows.pos != NO_POSITION))
    columns = []
    for field in schema_of(kind.row):
        values = rows[field.name]
        if field.type == pa.string():
            values = values.astype(object).where(values != "")
        columns.append(pa.array(values, field.type, from_pandas=True))
    return pa.table(columns, schema=schema_of(kind.row))


def joint_record(
    command: str, identities: dict[str, dict[str, Any]], settings: dict[str, Any]
) -> Record:
    """Of a file that comes from several runs. `identities` has each one's, by its name."""
    fit = digest([identity["fit"] for identity in identities.values()])
    own = {"label": list(identities), "input-digest": digest(list(identities.values()))}
    steps = {FIT_STEP: {}, command: own | settings}
    return Record(fit, StoredSettings(steps), details={"runs": identities})
