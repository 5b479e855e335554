"""Imports point down this list, never up."""

import re
from pathlib import Path

import plainqtl

LAYERS = [
    "cli", "stages", "exports", "report", "io", "imputation", "mapping", "models", "stats",
    "simulation", "runtime",
]  # fmt: skip


def test_no_import_points_up():
    source = Path(plainqtl.__file__).parent
    assert {path.parent.name for path in source.glob("*/__init__.py")} == set(LAYERS)
    upward = [
        (str(path.relative_to(source)), name)
        for depth, layer in enumerate(LAYERS)
        for path in (source / layer).rglob("*.py")
        for name in re.findall(r"(?:from|import) plainqtl\.(\w+)", path.read_text("utf-8"))
        if name in LAYERS[:depth]
    ]
    assert upward == []
