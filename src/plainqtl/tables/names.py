"""The cells that stand for no name at all."""

# Case matters: Drosophila has a gene called `na`.
_NO_NAME = frozenset(
    ["", ".", "-", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None"]
)


def is_no_name(cell: str) -> bool:
    """Whether this is what R, pandas or a spreadsheet writes where a join found nothing."""
    return cell in _NO_NAME
