"""The group of each phenotype, such as the gene of each intron."""

from pathlib import Path

import pandas as pd

from plainqtl.chromosomes import chromosome_codes
from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.settings import as_path
from plainqtl.tables.leafcutter import read_introns
from plainqtl.tables.names import is_no_name
from plainqtl.tables.samples import read_mapping


def read_groups(
    source: str | Path | None, genes: pd.DataFrame, expression: Path
) -> list[str | None]:
    """Each gene's group. A gene that is not listed, or whose group is NA, is a group of its own."""
    if source is None:
        return [None] * len(genes)
    ids = list(genes.phenotype_id)
    if source == "leafcutter":
        mapping = dict(zip(ids, read_introns(ids, expression).cluster, strict=True))
    elif source == "bed":
        mapping = dict(zip(ids, genes.bed_group, strict=True))
        if all(map(is_no_name, mapping.values())):
            raise InputError(
                f"--phenotype-groups bed: {expression} lacks groups in a fifth column."
            )
    else:
        mapping = read_mapping(as_path(source), ids, "phenotype id and group id")
    if unlisted := [name for name in ids if name not in mapping]:
        log.warning(
            "%d phenotypes are not in %s; each is its own group: %s.",
            len(unlisted), source, some(unlisted),
        )  # fmt: skip
    if nameless := [name for name, group in mapping.items() if is_no_name(group)]:
        spellings = sorted({mapping.pop(name) or "an empty cell" for name in nameless})
        log.warning(
            "%d phenotypes have %s for a group in %s; each is its own group: %s.",
            len(nameless), " or ".join(spellings), expression if source == "bed" else source,
            some(nameless),
        )  # fmt: skip
    groups = [mapping.get(name, name) for name in ids]
    spread = pd.Series(chromosome_codes(genes)[0]).groupby(groups).nunique()
    if (spread > 1).any():
        raise InputError(
            f"--phenotype-groups {source}: group {some(spread.index[spread > 1])} has members on "
            "several chromosomes. A group must lie on one."
        )
    log.info("%s phenotypes fall into %s groups.", f"{len(ids):,}", f"{len(spread):,}")
    return list(groups)
