"""`plot`: one gene's locus, and its expression by genotype."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.loci.figure import write_locus
from plainqtl.analyses.loci.reading import find_genes, loci
from plainqtl.charts.canvas import IMAGE_METADATA
from plainqtl.errors import InputError
from plainqtl.exports.folder import file_name
from plainqtl.options import PLOT_OPTIONS
from plainqtl.pipeline.job import start
from plainqtl.pipeline.single_file import publish_file, require_suffix
from plainqtl.runtime.log import log
from plainqtl.settings import Options, PathLike, Paths, as_paths
from plainqtl.store import results as files
from plainqtl.store.kinds import TESTED
from plainqtl.store.results import Results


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
