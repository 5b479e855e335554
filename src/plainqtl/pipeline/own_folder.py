"""Claim the files of a command whose folder holds a few tables, and pages that go with them."""

from collections.abc import Mapping, Sequence
from typing import Any

from plainqtl.errors import OutputError
from plainqtl.store.kind import Kind
from plainqtl.store.record import Record
from plainqtl.store.replacing import Occupant, by_content, by_record, is_vacant
from plainqtl.store.signatures import Signature
from plainqtl.store.workspace import Workspace


def claim_tables_and_pages(
    space: Workspace, record: Record, kinds: Sequence[Kind[Any]], pages: Mapping[str, Signature]
) -> None:
    """A page has no record. Without our tables beside it, it belongs to another command's."""
    tables = [by_record(space.out / kind.file, kind.name, record) for kind in kinds]
    for table in tables:
        space.claim(table)
    has_tables = not all(is_vacant(table.path) for table in tables)
    for name, is_ours in pages.items():
        page = by_content(space.out / name, is_ours)
        if page.ours and not has_tables and not is_vacant(page.path):
            raise OutputError(
                f"{page.path} belongs to other results, and would be lost. Choose another --out."
            )
        space.claim(Occupant(page.path, ours=page.ours))
