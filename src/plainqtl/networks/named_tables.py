"""The tables of each condition, from NAME=FILE words or from a dictionary."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from plainqtl.errors import UsageError
from plainqtl.settings import Tables, flag
from plainqtl.values import checked_tables, checked_text, checked_texts

NamedTables = Mapping[str, Tables] | Iterable[str]


def named_tables(argument: str, value: NamedTables) -> dict[str, list[Path]]:
    if isinstance(value, Mapping):
        return {
            checked_text(f"Each key of {argument}", name): checked_tables(
                f"{argument}[{name!r}]", own
            )
            for name, own in value.items()
        }
    found: dict[str, list[Path]] = {}
    for word in checked_texts(f"{argument}, unless it is a dictionary of tables,", value):
        name, _, path = word.partition("=")
        if not name.strip() or not path:
            raise UsageError(
                f"{flag(argument)} {word} must be NAME=FILE, with a name for the condition."
            )
        found.setdefault(name, []).append(Path(path).expanduser())  # no shell expands NAME=~
    return found
