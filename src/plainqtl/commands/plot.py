"""`plot`: one gene's locus, and its expression by genotype."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.cis.records import GENES
from plainqtl.analyses.independent.analysis import INDEPENDENT
from plainqtl.analyses.loci.figure import write_locus
from plainqtl.analyses.loci.reading import find_genes, loci
from plainqtl.charts.canvas import IMAGE_METADATA
from plainqtl.errors import InputError
from plainqtl.exports.folder import file_name
from plainqtl.options import PLOT_OPTIONS
from plainqtl.pipeline.follow_up import files_of, warn_of_unmerged
from plainqtl.pipeline.job import start
from plainqtl.pipeline.single_file import (
    is_our_image,
    publish_file,
    require_recognised,
    require_suffix,
)
from plainqtl.public import public
from plainqtl.runtime.log import log
from plainqtl.settings import Options, PathLike, Paths, as_paths
from plainqtl.store.results import Results


@public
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
    settings = Options(options, PLOT_OPTIONS)
    path = Path(out or f"{file_name(gene)}.png")
    require_suffix(path, IMAGE_METADATA)
    run = Results(Path(results))
    (name,) = find_genes(run, [gene])
    (result,) = (row for row in run.rows(GENES) if row.phenotype_id == name)
    if result.variant is None:
        raise InputError(
            f"Gene {name} was not tested in {run.folder}: its status is {result.status}."
        )
    lead = result.variant.variant_id
    with start(settings, path, [*files_of(run), *as_paths(genotypes)], folder=False) as job:
        require_recognised(job, is_our_image)
        (locus,) = loci(run, [name], genotypes, job.pool)
        index = locus.pairs["variant_id"].index(variant or lead).as_py()
        if index < 0:
            raise InputError(
                f"--variant {variant} was not tested for gene {name}. Give a variant_id of its "
                f"pairs, such as its lead, {lead}."
            )
        calls = run.settings["genotype_field"] == "GT"
        write_locus(job.staged, locus, index, _signals(run, name), calls)
        publish_file(job, is_our_image)
    log.info("The plot of %s is in %s.", name, path)
    return path


def _signals(run: Results, gene: str) -> list[str]:
    warn_of_unmerged(run, INDEPENDENT, "call-independent")
    if not run.has(INDEPENDENT):
        return []
    pairs = [signal.pair for signal in run.rows(INDEPENDENT)]
    return [pair.variant.variant_id for pair in pairs if pair.phenotype_id == gene]
