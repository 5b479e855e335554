"""An analysis that only describes itself is scanned, chunked, merged, stored and reported."""

from dataclasses import dataclass

import pytest
from cohorts import Run

import plainqtl
from plainqtl import InputError, OutputError
from plainqtl.analyses import registry
from plainqtl.analyses.protocol import TESTED, Analysis, Batch, Conclusion, ReportPart, Scan
from plainqtl.store.kind import Kind

TEMPLATE = """
{% macro verdict() %}<p>The widest window has {{ widest }} variants.</p>{% endmacro %}
{% macro sections() %}{% endmacro %}
"""


@dataclass(frozen=True)
class Width:
    phenotype_id: str
    status: str
    variants: int | None = None


WIDTHS = Kind("widths", Width)
WIDEST = Kind("widest", Width)


class WidthScanner:
    batch = 4

    def __init__(self, labels, targets):
        self.ids = labels.genes.ids
        self.genes = [target.gene for target in targets]

    def on_block(self, block):
        return None

    def on_windows(self, windows):
        counts = {self.genes[i]: sum(map(len, own)) for i, own in windows.items() if own}
        return Batch({gene: Width(self.ids[gene], TESTED, n) for gene, n in counts.items()})


class WidthScan(Scan):
    kind = WIDTHS
    command = "count-variants"

    def start(self, genome):
        return WidthScanner


def conclude(merged):
    widest = max(merged.rows(WIDTHS), key=lambda row: row.variants or 0)
    merged.write([widest], WIDEST)
    values = {"widest": widest.variants}
    return Conclusion(values, "Counted.", ReportPart("widths_package", values))


@pytest.fixture(autouse=True)
def _registered(tmp_path, monkeypatch):
    package = tmp_path / "widths_package"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "report.html").write_text(TEMPLATE)
    monkeypatch.syspath_prepend(tmp_path)
    every = [*registry.analyses(), Analysis(conclude, (WIDEST,), (WidthScan,))]
    monkeypatch.setattr(registry, "analyses", lambda: every)


def test_it_goes_through_chunks_into_the_results_and_the_report(tiny, tmp_path):
    files = tiny.write(tmp_path)
    chunks = [plainqtl.run(out=tmp_path / str(k), chunk=f"{k}/2", **files) for k in (2, 1)]
    fit = chunks[0] / "fit.parquet"
    run = Run(plainqtl.adjust(chunks, fit=fit, out=tmp_path / "out"))
    assert list(run.table("widths").variants) == list(run.genes.num_var)
    widest = int(run.genes.num_var.max())
    assert run.summary["widest"] == run.table("widest").variants[0] == widest
    assert f"has {widest} variants" in (run.folder / "report.html").read_text()

    (chunks[0] / "widths.parquet").unlink()
    with pytest.raises(InputError, match=r"The widths files lack .* Missing: chunk 2/2"):
        plainqtl.adjust(chunks, fit=fit, out=tmp_path / "again")


def test_its_files_are_guarded_as_all_others_are(tiny, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "widest.parquet").write_text("mine")
    with pytest.raises(OutputError, match="did not write"):
        tiny.run(tmp_path, overwrite=True)
