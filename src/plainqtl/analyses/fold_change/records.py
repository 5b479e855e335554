"""The rows of `fold_changes.parquet`."""

from dataclasses import dataclass

from plainqtl.scan.labels import Variant
from plainqtl.store.kind import Kind


@dataclass(frozen=True, kw_only=True)
class GeneFoldChange:
    """Of the lead's ALT over its REF. A gene without reads has only its lead."""

    phenotype_id: str
    variant: Variant
    log2_afc: float | None = None
    log2_afc_lower: float | None = None
    log2_afc_upper: float | None = None
    slope: float  # the run's
    fewest_reads: float | None = None  # the mean of the genotype that has least
    gene_name: str | None


FOLD_CHANGES = Kind("fold_changes", GeneFoldChange)
