"""What a column's heading says about it, in any table that has a row for each gene."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from plainqtl.errors import some
from plainqtl.runtime.log import log
from plainqtl.tables.numbers import cell_kinds
from plainqtl.tables.positions import is_position_like

# The headings of each role, as `plain` spells them. An earlier one is preferred.
_ROLES = {
    "id": ("gene_id", "geneid", "phenotype_id", "ensembl_gene_id", "gene_stable_id", "gene", "id",
           "name", "ensembl_gene_id_version", "gene_stable_id_version", "ensembl_id", "feature_id",
           "pid", "targetid"),
    "chrom": ("chr", "chrom", "chromosome", "seqname", "seqnames", "chromosome_name",
              "chromosome_scaffold_name", "seqid", "contig", "x_chr", "x_chrom", "gene_chr"),
    "tss": ("tss",),
    "transcript_tss": ("transcription_start_site_tss", "transcription_start_site"),
    "start": ("start", "chromstart", "start_position", "gene_start_bp", "gene_start"),
    "end": ("end", "chromend", "end_position", "gene_end_bp", "gene_end", "stop"),
    "strand": ("strand", "strd", "gene_strand", "orientation"),
    "symbol": ("gene_name", "gene_symbol", "symbol", "hgnc_symbol", "mgi_symbol",
               "external_gene_name"),
    "group": ("group_id", "gid", "group", "phenotype_group"),
}  # fmt: skip
_NOTE = re.compile(
    r"""
    (genes?_|feature_|transcript_|tx_?|exon(ic)?_|merged_|union_|eff(ective)?_?|gene)*
        (length|len|width|size)(_bp|_kb)?
    | (external_|hgnc_|mgi_|gene_?|transcript_)*(names?|symbol|description|(bio)?type)
    | (percentage_)?(gene_)?(gc_?(content|percent|pct)|percent_gc|pct_gc)
    | (entrez|ncbi|hgnc)_?(gene)?_?(id)? | ensg | ensembl | transcript_ids?(_s)? | tx
    | score | info | source | phase | version | copies | annotation_divergence
    | (row_?|base_?)?(total|sums?|means?|median|average)(_counts?|_reads)?
    """,
    re.VERBOSE,
)


def plain(heading: str) -> str:
    """Lower case, with `_` between words: `Gene start (bp)` and `Gene.start..bp.` are alike."""
    return "_".join(re.findall(r"[^\W_]+", heading.lower()))


def has_role(heading: str, role: str) -> bool:
    return plain(heading) in _ROLES[role]


def named_columns(header: Sequence[str]) -> dict[str, int]:
    """The column of each role that has one of its headings."""
    headings = [plain(heading) for heading in header]
    columns = {}
    for role, names in _ROLES.items():
        present = [name for name in names if name in headings]
        if present:
            columns[role] = headings.index(present[0])
    return columns


def sample_columns(
    header: Sequence[str], preview: list[list[str]], columns: Sequence[int], path: Path
) -> list[int]:
    """Those of `columns` that are samples. The others are named in the log."""
    words = [column for column in columns if _holds_words(preview[column])]
    if len(words) > len(columns) / 2:
        words = []  # the samples' own numbers are at fault, and reading them will say how
    named = [column for column in columns if describes_genes(header[column])]
    notes = sorted({*words, *named})
    samples = sorted(set(columns).difference(notes))
    if notes and samples:
        # Before the samples, such columns are usual. Among them, one could be a sample after all.
        is_usual = notes == named and notes[-1] < samples[0]
        say = log.info if is_usual else log.warning
        names = some((header[column] for column in notes), 10)
        say("%s: columns %s describe the genes, and are not read as samples.", path, names)
    return samples


def _holds_words(cells: list[str]) -> bool:
    if is_position_like(cells[0]):  # nearly every column is settled here
        return False
    kinds = cell_kinds(np.array(cells))
    return bool(kinds.words.any() and not kinds.numeric.any()) and len(cells) > 1


def describes_genes(heading: str) -> bool:
    """Whether a column holds facts about the genes, and so is no sample."""
    name = re.sub(r"_[xy]$", "", plain(heading))  # a merge marks the columns of both its tables
    name = name.removeprefix("genes_")  # as edgeR writes them
    return any(name in names for names in _ROLES.values()) or _NOTE.fullmatch(name) is not None
