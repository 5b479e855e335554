"""`plot`: a gene's locus, and its expression by genotype."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from plainqtl.analyses.loci.choice import GeneFinder
from plainqtl.analyses.loci.locus import Locus
from plainqtl.analyses.loci.reading import loci
from plainqtl.analyses.plots.figure import write_figure
from plainqtl.analyses.plots.settings import PlotSettings
from plainqtl.analyses.plots.views import Viewer
from plainqtl.charts.canvas import IMAGE_METADATA
from plainqtl.errors import UsageError
from plainqtl.options import PLOT_OPTIONS
from plainqtl.pipeline.follow_up import files_of
from plainqtl.pipeline.job import start
from plainqtl.pipeline.single_file import is_our_image, require_suffix
from plainqtl.public import public
from plainqtl.runtime.log import log, progress
from plainqtl.settings import Options, PathLike, Paths, as_paths
from plainqtl.store.replacing import by_content, not_ours
from plainqtl.store.results import Results
from plainqtl.store.workspace import safe_name


@public(PLOT_OPTIONS)
def plot(
    results: PathLike,
    *,
    gene: Sequence[str],
    out: PathLike | None = None,
    variant: str | None = None,
    genotypes: Paths | None = None,
    **options: Any,
) -> Path:
    """Draw a gene with its lead, or with another `variant`; return the image's path.

    Several genes get an image each, in the folder `out`, whose path is returned.
    """
    settings = Options(options, PLOT_OPTIONS)
    asked = settings[PlotSettings]
    paths, is_folder = _paths(list(dict.fromkeys(gene)), out, settings)
    target = Path(out or ".") if is_folder else paths[gene[0]]
    run = Results(Path(results))
    finder, viewer = GeneFinder(run), Viewer(run, asked, variant)
    members = {name: viewer.strongest(finder.tested(name), name) for name in paths}
    inputs = [*files_of(run), *as_paths(genotypes)]
    with start(settings, target, inputs, folder=is_folder) as job:
        for path in paths.values():
            if not by_content(path, is_our_image).ours:
                raise not_ours(path)
        wanted = list({gene for own in members.values() for gene in own})
        made = []
        with progress(len(paths), "plots") as bar:
            for name, own in _gathered(loci(run, wanted, genotypes, job.pool), members):
                made.append(job.space.scratch / paths[name].name)
                write_figure(made[-1], viewer.views(own), run.header.genes, asked.zoom)
                job.space.claim(by_content(paths[name], is_our_image, made[-1]))
                bar.update()
        job.space.publish(made)
    log.info(
        f"The plots are in {target}." if is_folder else f"The plot of {gene[0]} is in {target}."
    )
    return target


def _paths(
    names: list[str], out: PathLike | None, settings: Options
) -> tuple[dict[str, Path], bool]:
    """Each one's image, and whether `out` is their folder."""
    if not names:
        raise UsageError("Give at least one --gene.")
    is_folder = len(names) > 1 or (out is not None and Path(out).is_dir())
    if out is not None and not is_folder:
        require_suffix(Path(out), IMAGE_METADATA)
        settings.warn_unused("plot_format", because="where --out names the file")
        return {names[0]: Path(out)}, False
    if out is not None and Path(out).suffix.lower() in IMAGE_METADATA:
        raise UsageError(f"Several genes get a file each, so --out must be a folder, not {out}.")
    suffix = settings[PlotSettings].plot_format
    return {name: Path(out or ".") / f"{safe_name(name)}.{suffix}" for name in names}, is_folder


def _gathered(
    found: Iterator[Locus], members: dict[str, list[str]]
) -> Iterator[tuple[str, list[Locus]]]:
    """Each picture's loci as soon as it has them all. Only those still needed are held."""
    waiting = dict(members)
    held: dict[str, Locus] = {}
    for locus in found:
        held[locus.gene.phenotype_id] = locus
        for name in [name for name, own in waiting.items() if held.keys() >= set(own)]:
            yield name, [held[gene] for gene in waiting.pop(name)]
        held = {gene: held[gene] for own in waiting.values() for gene in own if gene in held}
