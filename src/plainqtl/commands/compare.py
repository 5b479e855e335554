"""`compare`: two or more runs, or published tables of genes, side by side."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from plainqtl.analyses.across.naming import by_name
from plainqtl.charts.canvas import IMAGE_METADATA, write_charts
from plainqtl.errors import UsageError
from plainqtl.options import COMPARE_OPTIONS
from plainqtl.pipeline.follow_up import files_of
from plainqtl.pipeline.job import start
from plainqtl.pipeline.single_file import is_our_image, publish_file, require_suffix
from plainqtl.public import public
from plainqtl.report.comparison import Comparison
from plainqtl.report.html import is_our_page, write_page
from plainqtl.report.sides import choose_unit, open_sources
from plainqtl.runtime.log import log
from plainqtl.settings import FdrSettings, Options, PathLike, Paths, Tables, as_paths, warn_unused
from plainqtl.store.results import Results
from plainqtl.store.signatures import starts_with
from plainqtl.tables.tsv import as_text

_SIGNATURES = {".html": is_our_page, ".tsv": starts_with(rb"phenotype_id\t[^\t]*\.variant_id\W")}


@public(COMPARE_OPTIONS)
def compare(
    results: Tables,
    *,
    out: PathLike = "comparison.html",
    label: Sequence[str] | None = None,
    genotypes: Paths | None = None,
    **options: Any,
) -> Path:
    """Write a page, an image or a table of genes, by the suffix of `out`; return its path.

    Each of `results` is a run's folder, or a table like GTEx's egenes file. The first is the
    baseline. `genotypes` is taken as by every later command, and not read.
    """
    settings = Options(options, COMPARE_OPTIONS)
    folders = as_paths(results)
    path = Path(out)
    suffix = require_suffix(path, [".html", *IMAGE_METADATA, ".tsv"])
    if len(folders) < 2:
        raise UsageError("Give the folders of at least two runs, or one and a published table.")
    paths = by_name(folders, label)
    with start(settings, path, [*as_paths(genotypes), *folders], folder=False) as job:
        sources = open_sources(paths)
        runs = [source for source in sources.values() if isinstance(source, Results)]
        job.space.protect(file for run in runs for file in files_of(run))
        if genotypes:
            warn_unused("genotypes", because="on a comparison, which reads only the results")
        fdr, unit = settings[FdrSettings].fdr, choose_unit(sources)
        comparison = Comparison(sources, fdr, unit)
        for name, side in comparison.sides.items():
            if extra := comparison.tested[name] - len(comparison.shared):
                log.warning(
                    f"{extra} {unit.name}s of {name} are left out: not all runs tested them."
                )
            if side.summary.get("calibration") == "liberal":
                log.warning("%s failed its calibration check: it may have too many eGenes.", name)
        if suffix == ".html":
            values = {"comparison": comparison, "charts": comparison.charts()}
            write_page(job.staged, "compare.html", warnings=job.warnings, **values)
        elif suffix == ".tsv":
            genes = Comparison(sources, fdr).by_gene()  # with groups too
            job.staged.write_bytes(as_text(pa.Table.from_pandas(genes, nthreads=1)))
        else:
            write_charts(job.staged, comparison.charts())
        publish_file(job, _SIGNATURES.get(suffix, is_our_image))
    log.info(" ".join([comparison.headline(), *comparison.changes()]))
    log.info("The comparison is in %s.", path)
    return path
