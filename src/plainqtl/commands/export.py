"""`export`: a finished run in another tool's layout."""

from pathlib import Path
from typing import Any

from plainqtl.analyses.cis.records import GENES
from plainqtl.analyses.loci.choice import egenes, find_genes
from plainqtl.analyses.loci.reading import loci
from plainqtl.analyses.protocol import TESTED
from plainqtl.errors import InputError, some
from plainqtl.exports import catalogue, fine_mapping, gtex, tensorqtl
from plainqtl.exports.folder import ExportFolder
from plainqtl.exports.settings import ExportSettings
from plainqtl.exports.source import Source
from plainqtl.options import EXPORT_OPTIONS
from plainqtl.pipeline.follow_up import files_of
from plainqtl.pipeline.job import start
from plainqtl.public import public
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log
from plainqtl.scan.selection import select_genes
from plainqtl.scan.settings import Selection
from plainqtl.settings import Options, PathLike, Paths, as_paths, warn_unused
from plainqtl.store.results import Results
from plainqtl.store.workspace import safe_name
from plainqtl.tables.text import read_lines
from plainqtl.tables.tsv import altered
from plainqtl.version import __version__

_LAYOUTS = {"tensorqtl": tensorqtl.write, "gtex": gtex.write, "eqtl-catalogue": catalogue.write}


@public
def export(
    results: PathLike, *, out: PathLike, genotypes: Paths | None = None, **options: Any
) -> Path:
    """Write a run in the layout named by `format`, and return the folder's path.

    Only `coloc` and `susie` read the genotypes.
    """
    settings = Options(options, EXPORT_OPTIONS)
    asked = settings[ExportSettings]
    run = Results(Path(results))
    names = _choose(run, asked)
    with start(settings, out, [*files_of(run), *as_paths(genotypes)], folder=True) as job:
        _warn_of_unused_flags(run, settings, bool(genotypes))
        prefix = asked.prefix or safe_name(run.folder.resolve().name)
        kind = "loci" if asked.with_ld else asked.format
        folder = ExportFolder(job.space, prefix, kind, _about(run, names, asked))
        source = Source(run, names, asked)
        if quoted := altered(names):
            log.warning(
                "In text tables, these ids gain an apostrophe or quotes, lest a spreadsheet run "
                "them: %s.", some(quoted),
            )  # fmt: skip
        if asked.with_ld:
            fine_mapping.write(source, loci(run, names, genotypes, job.pool), folder, job.pool)
        else:
            _LAYOUTS[asked.format](source, folder, job.pool)
        folder.publish({"version": __version__} | (fine_mapping.NOTES if asked.with_ld else {}))
    log.info("Exported %s genes to %s/%s.*", f"{len(names):,}", out, prefix)
    return Path(out)


def _warn_of_unused_flags(run: Results, settings: Options, has_genotypes: bool) -> None:
    asked = settings[ExportSettings]
    if not asked.with_ld:
        because = f"with --format {asked.format}, which has no LD"
        settings.warn_unused("ld_format", because=because)
        if has_genotypes:
            warn_unused("genotypes", because)
    tested = run.settings["window"]
    if asked.window is not None and asked.window > tested:
        log.warning(
            f"--window {asked.window:,} is wider than the run's, so only the {tested:,} bases "
            "that it tested are exported."
        )


def _about(run: Results, names: list[str], asked: ExportSettings) -> dict[str, Any]:
    """All that decides the content of the export."""
    shaping = ("significant_only", "build", "window", "ld_format")
    return {
        "fit": run.record.fit,
        "genotypes": run.record.genotypes,
        "settings": run.settings,
        "fdr_over": run.record.genes,
        "genes": digest(names),
        "options": {name: getattr(asked, name) for name in shaping},
    }


def _choose(run: Results, asked: ExportSettings) -> list[str]:
    """The tested genes that are named and in the region, in the run's order."""
    status = {row.phenotype_id: row.status for row in run.rows(GENES)}
    chosen = {name for name in status if status[name] == TESTED}
    if asked.gene or asked.genes or asked.egenes:
        named = find_genes(run, [*asked.gene, *(_read_list(asked.genes) if asked.genes else [])])
        named += egenes(run) if asked.egenes else []
        if untested := [f"{name} ({status[name]})" for name in named if name not in chosen]:
            log.warning("These genes were not tested, and are left out: %s.", some(untested))
        chosen.intersection_update(named)
    if asked.region:
        inside = select_genes(run.header.genes, Selection(region=asked.region))
        outside = sorted(chosen.difference(run.header.genes.ids[inside]))
        if outside and (asked.gene or asked.genes):
            log.warning("These genes are outside --region, and are left out: %s.", some(outside))
        chosen.difference_update(outside)
    if not chosen and asked.egenes and not asked.region:
        raise InputError(f"The run in {run.folder} has no eGene to export.")
    if not chosen and asked.chooses_genes:
        raise InputError(
            f"The run in {run.folder} tested none of the genes asked for. --region selects by a "
            "gene's BED start; genes.parquet gives each gene's status."
        )
    return [name for name in status if name in chosen]


def _read_list(path: Path) -> list[str]:
    """One id a line. Taking the lines as a table would split an id at its commas."""
    lines = [line.strip() for _, line in read_lines(path) if line.strip()]
    if not lines:
        raise InputError(f"{path} lists no gene.")
    return lines[1:] if lines[1:] and lines[0] in ("phenotype_id", "gene_id") else lines
