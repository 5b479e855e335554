"""How an analysis describes itself. The pipeline needs to know nothing else of it.

Scan       work along the genotypes, which gives one stored file for each chunk
Analysis   its scans, and what it concludes once their chunks are merged
FollowUp   work on a finished run, gene by gene
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from plainqtl.fitting.design import Design
from plainqtl.fitting.fit import Fit, FitHeader
from plainqtl.fitting.genes import Genes
from plainqtl.runtime.pool import Pool
from plainqtl.scan.genome import Genome
from plainqtl.scan.labels import Labels
from plainqtl.scan.sweep import Scanner
from plainqtl.scan.targets import Target
from plainqtl.settings import Options, Paths
from plainqtl.store import parquet
from plainqtl.store.kind import Kind
from plainqtl.store.record import Record
from plainqtl.store.results import Results
from plainqtl.store.rows import Row, to_rows, to_table
from plainqtl.store.signatures import Signature

# A usable gene's `status`. Any other keeps the one that it has in the fit.
TESTED = "tested"
NO_VARIANTS = "no_variants"
NOT_GENOTYPED = "chromosome_not_genotyped"


@dataclass(frozen=True)
class Study:
    """What is known of a job before any long work."""

    design: Design
    genes: np.ndarray  # those selected, in testing order
    contigs: dict[int, str]  # by chromosome code, for the chromosomes that have genotypes
    options: Options


@dataclass(frozen=True)
class Batch(Generic[Row]):
    """What a scan's scanner makes of some windows."""

    rows: dict[int, Row]  # by gene, for those that were tested
    pairs: pa.Table | None = None  # gene after gene, if the scan's kind has pairs
    shortlisted: np.ndarray | None = None  # the rows of those that could be significant


ScannerMaker = Callable[[Labels, Sequence[Target]], Scanner]


class Scan(ABC):
    """Making one checks its options against the study, so that faults show before the fit.

    The row of its kind has `phenotype_id` and `status`, which are all that an untested gene gets.
    """

    kind: ClassVar[Kind[Any]]
    command: ClassVar[str]  # the one that runs this scan alone

    def __init__(self, study: Study) -> None:
        self.settings: dict[str, Any] = {}  # all that its chunks must agree on
        self.details: dict[str, Any] = {}  # what else its files are to remember
        self.bytes_per_contig = 0.0  # the memory that it needs for each contig in progress

    @abstractmethod
    def start(self, genome: Genome) -> ScannerMaker:
        """Do what all contigs share. Each contig's scanner then returns `Batch`es."""

    def condensed(self, rows: list[Any], fit: Fit) -> list[Any]:
        """A file's rows as they are stored, for a scan that must see them all to choose."""
        return rows


@dataclass(frozen=True)
class Merged:
    """A run's scans, with their chunks joined. Each dictionary is by the name of a kind."""

    header: FitHeader
    fit_path: Path
    record: Record  # the run's
    tables: dict[str, pa.Table]  # the same genes for every kind, in testing order
    paths: dict[str, list[Path]]
    details: dict[str, dict[str, Any]]
    variants: Counter[str]  # how many met each fate
    folder: Path  # where the results are being made
    pool: Pool
    _rows: dict[str, list[Any]] = field(default_factory=dict, init=False)

    @property
    def settings(self) -> dict[str, Any]:
        return self.record.settings.flat

    @property
    def fdr(self) -> float:
        return float(self.settings["fdr"])

    def rows(self, kind: Kind[Row]) -> list[Row]:
        """Made once, for all analyses."""
        if kind.name not in self._rows:
            self._rows[kind.name] = to_rows(self.tables[kind.name], kind.row)
        return list(self._rows[kind.name])

    def write(self, rows: Sequence[Row], kind: Kind[Row]) -> pa.Table:
        table = to_table(rows, kind.row)
        parquet.write_table(self.folder / kind.file, table, kind, self.record)
        return table


@dataclass(frozen=True)
class ReportPart:
    """`package` holds a `report.html` with two macros: `verdict`, for the top, and `sections`."""

    package: str
    values: dict[str, Any]  # what the template sees, besides `summary` and `settings`
    health: Literal["good", "doubtful", "bad"] = "good"
    comes_first: bool = False  # its verdict, and its analysis's line in the log, are the headline


@dataclass(frozen=True)
class Conclusion:
    summary: dict[str, Any]  # its entries in summary.json
    headline: str  # its line in the log
    report: ReportPart


@dataclass(frozen=True)
class Analysis:
    """It takes part in a run if it `suits` the genes, and all of its scans were made."""

    conclude: Callable[[Merged], Conclusion]  # writes all its outputs, and its texts if it can
    outputs: tuple[Kind[Any], ...]
    scans: tuple[type[Scan], ...] = ()
    texts: tuple[str, ...] = ()  # files for people to open
    dispensable: tuple[str, ...] = ()  # those of them that give way to a user's file of that name
    asked_for: Callable[[Options], bool] | None = None  # None: every run has its scans
    check_options: Callable[[Options], None] | None = None  # warns of any that it ignores
    suits: Callable[[Genes], bool] = field(default=lambda genes: True)


@dataclass(frozen=True)
class Revisit:
    """What a follow-up is given."""

    run: Results
    genes: list[str]  # this job's share of those that it chose
    genotypes: Paths | None  # by default, the run's
    settings: dict[str, Any]
    options: Options
    pool: Pool
    scratch: Path  # a folder for its own use
    tally: Counter[str]  # whatever it counts here is added up over the chunks


class Further(NamedTuple):
    """Rows of one of a follow-up's `further` kinds."""

    kind: Kind[Any]
    table: pa.Table


@dataclass(frozen=True)
class Followed:
    """A follow-up's results for all of its genes."""

    run: Results
    genes: list[str]
    settings: dict[str, Any]
    tally: Counter[str]
    table: pa.Table
    folder: Path  # where the files are being made; those of the `further` kinds are there already
    destination: Path  # and where they will go
    pool: Pool

    def further(self, kind: Kind[Any]) -> pa.Table:
        return parquet.read_table(self.folder / kind.file, kind)


@dataclass(frozen=True)
class Findings:
    headline: str  # its line in the log
    report: ReportPart


@dataclass(frozen=True)
class FollowUp(Generic[Row]):
    """The rows of its kinds have `phenotype_id`. A gene or group may get any number of them.

    The rows of `kind` are held in memory. Those of the `further` kinds are written as they come.
    """

    command: str
    title: str  # of its part of the report
    kind: Kind[Row]
    # All that its chunks must agree on. Each name starts with that of the option behind it.
    settings: Callable[[Results, Options], dict[str, Any]]
    choose_genes: Callable[[Results, dict[str, Any]], list[str]]  # in testing order
    find: Callable[[Revisit], Iterable[Row | Further]]
    conclude: Callable[[Followed], Findings]  # writes its `extras` too
    rows_are: str  # for messages, such as "signals"
    # Fills in the columns that rest on all genes, such as q-values. It is given the settings too.
    complete: Callable[[pa.Table, dict[str, Any]], pa.Table] = lambda table, _: table
    # Warns of doubtful rows, in a chunk or a region too. It is given those, and their tally.
    check: Callable[[Results, pa.Table, Counter[str], dict[str, Any]], None] = lambda *_: None
    # The results of other follow-ups that it reads from the run's folder, by a name for messages.
    uses: dict[str, Kind[Any]] = field(default_factory=dict)
    further: tuple[Kind[Any], ...] = ()
    needs: tuple[str, ...] = ()  # the options without which only a merge can do
    extras: dict[str, Signature] = field(default_factory=dict)  # its other files and folders
    page: str | None = None  # with this file, its results belong in a folder apart from the run's

    @property
    def kinds(self) -> tuple[Kind[Any], ...]:
        return self.kind, *self.further
