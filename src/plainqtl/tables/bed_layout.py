"""Which columns of an expression BED describe the genes, and which are samples."""

from dataclasses import dataclass

import numpy as np

from plainqtl.errors import InputError
from plainqtl.tables.headings import describes_genes, has_role, named_columns, plain, sample_columns
from plainqtl.tables.names import is_no_name
from plainqtl.tables.numbers import cell_kinds
from plainqtl.tables.positions import is_position_like, read_position
from plainqtl.tables.strands import are_strand_numbers, are_strand_signs
from plainqtl.tables.table import Table, is_row_names_heading

_BED_ROLES = ("chrom", "start", "end", "id")
_QTLTOOLS_GROUP, _QTLTOOLS_STRAND = 4, 5  # counted from the chromosome's column

Preview = list[list[str]]  # the first cells of each column


class NotBed(InputError):
    """The table gives its genes no positions."""


@dataclass(frozen=True)
class BedLayout:
    roles: dict[str, int]  # chrom, start, end and id; group, strand and width if there are any
    samples: list[int]


def find_layout(table: Table) -> BedLayout:
    """The four leading columns, those that a heading or a strand gives away, and the samples."""
    header = table.header
    preview = table.preview()
    first = 1 if _has_row_names(header) and not _has_ids_in_index(table, preview) else 0
    if len(header) <= first + len(_BED_ROLES):
        raise not_bed(table)
    roles = _leading_roles(header, preview, first)
    if not _has_positions(header, preview, roles):
        raise not_bed(table)
    rest = [column for column in range(first, len(header)) if column not in roles.values()]
    roles |= _further_roles(header, preview, rest, first)
    rest = [column for column in rest if column not in roles.values()]
    samples = sample_columns(header, preview, rest, table.path)
    if not samples:
        raise not_bed(table)
    return BedLayout(roles, samples)


def not_bed(table: Table) -> NotBed:
    return NotBed(
        f"{table.place(table.header_line)}: not an expression BED, which gives each gene's "
        "position. It needs a header with one name per column: #chr, start, end, the gene id, "
        "then the samples. For raw counts, run `plainqtl normalize` first. `run` and "
        "`fit-covariates` take a plain matrix too, if --genes gives the positions."
    )


def _has_row_names(header: list[str]) -> bool:
    """Whether R or pandas put a column of its own before the chromosome."""
    return len(header) > 1 and is_row_names_heading(header[0]) and has_role(header[1], "chrom")


def _has_ids_in_index(table: Table, preview: Preview) -> bool:
    """Whether a frame's samples follow its positions at once, so that only the index has ids."""
    if not table.frame or table.frame.numbered or len(table.header) <= len(_BED_ROLES):
        return False
    fourth = cell_kinds(np.array(preview[len(_BED_ROLES)]))
    return "id" not in named_columns(table.header) and not fourth.words.any()


def _leading_roles(header: list[str], preview: Preview, first: int) -> dict[str, int]:
    """BED's order, unless the headings or a strand in the fourth column say otherwise."""
    roles = {role: first + offset for offset, role in enumerate(_BED_ROLES)}
    named = named_columns(header)
    place = {role: named[role] for role in ("chrom", "start", "end") if role in named}
    in_bed_order = len(place) < 3 or place.items() <= roles.items()
    # Positions under headings of their own still count, though a gene_start follows them.
    span = (header[roles["start"]], header[roles["end"]])
    has_own_headings = place.get("chrom") == first and not any(map(describes_genes, span))
    if not in_bed_order and not has_own_headings:
        others = [column for column in range(first, len(header)) if column not in place.values()]
        return place | {"id": named.get("id", others[0])}
    fourth = roles["id"]
    if plain(header[fourth]) in ("width", "length", "score") or _is_strand(header, preview, fourth):
        roles["id"] = named.get("id", fourth + 1)
    return roles


def _has_positions(header: list[str], preview: Preview, roles: dict[str, int]) -> bool:
    """Whether the second and third columns are positions, and not the samples of a bare matrix."""
    start, end = roles["start"], roles["end"]
    if has_role(header[start], "start") and has_role(header[end], "end"):
        return True
    lacks_header = is_position_like(header[start])
    is_vcf = header[start] == "POS"
    if not header[roles["chrom"]] or lacks_header or is_vcf:
        return False
    cells = zip(preview[start], preview[end], strict=True)
    spans = [(read_position(a), read_position(b)) for a, b in cells if not is_no_name(a)]
    sound = sum(a is not None and b is not None and a <= b for a, b in spans)
    if sound <= len(spans) / 2:
        return False
    chromosomes = preview[roles["chrom"]]
    ids_are_numbers = all(is_position_like(cell) for cell in preview[roles["id"]])
    first_column_is_ids = len(set(chromosomes)) == len(chromosomes) > 1
    return not (ids_are_numbers and first_column_is_ids)


def _further_roles(
    header: list[str], preview: Preview, rest: list[int], first: int
) -> dict[str, int]:
    """The strand, the group and a GRanges' width, wherever they stand."""
    roles: dict[str, int] = {}
    for column in rest:
        if has_role(header[column], "group"):
            roles.setdefault("group", column)
        elif plain(header[column]) == "width":
            roles.setdefault("width", column)
        elif _is_strand(header, preview, column):
            roles.setdefault("strand", column)
    fifth, sixth = first + _QTLTOOLS_GROUP, first + _QTLTOOLS_STRAND
    if "strand" not in roles and sixth in rest and _is_unknown_strand(preview, fifth, sixth):
        roles["strand"] = sixth
    if roles.get("strand") == sixth and fifth in rest and fifth not in roles.values():
        roles.setdefault("group", fifth)  # QTLtools' layout, whatever the heading
    return roles


def _is_strand(header: list[str], preview: Preview, column: int) -> bool:
    if has_role(header[column], "strand"):
        return True
    if are_strand_signs(preview[column]):
        # A dash alone could be a missing value, unless it is in QTLtools' place for the strand.
        has_more_than_dashes = not all(map(is_no_name, preview[column]))
        return has_more_than_dashes or column == _QTLTOOLS_STRAND
    last_sample_is_alike = are_strand_numbers(preview[-1])
    return are_strand_numbers(preview[column]) and not last_sample_is_alike


def _is_unknown_strand(preview: Preview, fifth: int, sixth: int) -> bool:
    """Whether the sixth column is all dots, after a column that is no sample either."""
    has_numbers = any(is_position_like(cell) for cell in preview[fifth])
    return set(preview[sixth]) == {"."} and not has_numbers
