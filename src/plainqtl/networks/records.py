"""The rows of the files that `network` writes."""

from dataclasses import dataclass

from plainqtl.store.kind import Kind


@dataclass(frozen=True)
class Edge:
    condition: str
    gene_a: str
    gene_b: str
    precision: float
    partial_correlation: float
    selected: bool
    confirmed: bool  # selected, and borne out by the condition's own samples


@dataclass(frozen=True)
class Difference:
    condition_a: str
    condition_b: str
    gene_a: str
    gene_b: str
    difference: float
    pval: float


EDGES = Kind("edges", Edge)
DIFFERENCES = Kind("differences", Difference)
