"""`plot`: one gene's locus, and its expression by genotype."""

from pathlib import Path
from typing import Any

from plainqtl.errors import InputError
from plainqtl.exports.folder import file_name
from plainqtl.io import results as files
from plainqtl.io.kinds import TESTED
from plainqtl.io.results import Results
from plainqtl.report.canvas import IMAGE_METADATA
from plainqtl.report.locus_figure import write_locus
from plainqtl.runtime.log import log
from plainqtl.settings import PLOT_OPTIONS, Options, PathLike, Paths, as_paths
from plainqtl.stages.common import start
from plainqtl.stages.loci import find_genes, loci
from plainqtl.stages.single_file import publish_file, require_suffix


def plot(
    results: PathLike,
    *,
    gene: str,
    out: PathLike | None = None,
    variant: str | None = None,
    genotypes: Paths | None = None,
    **options: Any,
) -> Path:
    """Draw a gene with its lead, or with another `variant`; return the image's path."""
    settings, path = Options(options, PLOT_OPTIONS), Path(out or f"{file_name(gene)}.png")
    require_suffix(path, IMAGE_METADATA)
    run = Results(Path(results))
    (name,) = find_genes(run, [gene])
    status = run.genes["status"][run.genes["phenotype_id"].index(name).as_py()].as_py()
    if status != TESTED:
        raise InputError(f"Gene {name} was not tested in {run.folder}: its status is {status}.")
    with start(settings, path, as_paths(genotypes), folder=False) as job:
        (locus,) = loci(run, [name], genotypes, job.pool)
        lead = locus.gene["variant_id"]
        index = locus.pairs["variant_id"].index(variant or lead).as_py()
        if index < 0:
            raise InputError(
                f"--variant {variant} was not tested for gene {name}. Give a variant_id of its "
                f"pairs, such as its lead, {lead}."
            )
        calls = run.settings["genotype_field"] == "GT"
        write_locus(job.staged, locus, index, _signals(run, name), calls)
        publish_file(job)
    log.info("The plot of %s is in %s.", name, path)
    return path


def _signals(run: Results, gene: str) -> list[str]:
    if not (run.folder / files.INDEPENDENT).exists():
        return []
    rows = run.table(files.INDEPENDENT).select(["phenotype_id", "variant_id"]).to_pylist()
    return [row["variant_id"] for row in rows if row["phenotype_id"] == gene]
