"""What a check is given, and where it reports."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

# The options under which plainqtl does what tensorQTL and FastQTL do.
AS_THE_PEERS: dict[str, Any] = {
    "model": "none",
    "null": "raw-permutation",
    "null_fit": "fastqtl",
    "maf": 0,
}


@dataclass(frozen=True)
class Setup:
    """The flags of `make validate`, which its `--help` explains."""

    work: Path
    seeds: int
    shared: Path | None
    tensorqtl: Path | None
    rscript: Path | None
    models: list[str] | None
    samples: int
    permutations: int
    cohorts: list[Path] | None

    def reference(self, name: str) -> Path:
        """A file among the reference data."""
        if self.shared is None:
            raise SystemExit(f"Give --shared, the folder that holds {name}.")
        return self.shared / name


@dataclass
class Findings:
    """Prints Markdown tables row by row, and remembers the rows that missed their target."""

    missed: list[str] = field(default_factory=list)
    _columns: list[str] = field(default_factory=list)

    def begin(self, title: str) -> None:
        print(f"\n## {title}", flush=True)
        self._columns = []

    def add(self, name: str, values: dict[str, Any], met: bool | None = None) -> None:
        """A row. `met` is None where there is no target."""
        if list(values) != self._columns:
            self._columns = list(values)
            print()
            _print_row(["", *values, "target"])
            _print_row(["---"] * (len(values) + 2))
        if met is None:
            verdict = ""
        elif met:
            verdict = "met"
        else:
            verdict = "MISSED"
            self.missed.append(name)
        _print_row([name, *map(_cell, values.values()), verdict])

    def finish(self) -> None:
        if self.missed:
            raise SystemExit(f"\nMissed: {'; '.join(self.missed)}")


def _print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
