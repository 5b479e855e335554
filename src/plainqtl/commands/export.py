"""`export`: a finished run in another tool's layout."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from plainqtl.analyses.across.naming import by_name
from plainqtl.analyses.across.studies import run_identity
from plainqtl.analyses.loci.choice import GeneFinder, egenes, find_genes, statuses
from plainqtl.analyses.loci.reading import loci
from plainqtl.analyses.protocol import NO_VARIANTS, NOT_GENOTYPED, TESTED
from plainqtl.errors import InputError, UsageError, some
from plainqtl.exports import catalogue, expression, fine_mapping, gtex, mashr, tensorqtl
from plainqtl.exports.folder import ExportFolder
from plainqtl.exports.settings import ExportSettings
from plainqtl.exports.source import Source
from plainqtl.options import EXPORT_OPTIONS
from plainqtl.pipeline.follow_up import files_of
from plainqtl.pipeline.job import Job, start
from plainqtl.public import public
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log
from plainqtl.scan.selection import select_genes
from plainqtl.scan.settings import Selection
from plainqtl.settings import Options, PathLike, Paths, as_paths, warn_unused
from plainqtl.store.results import Results
from plainqtl.store.workspace import safe_name
from plainqtl.tables.gene_list import read_gene_list
from plainqtl.tables.tsv import altered
from plainqtl.version import __version__

_LAYOUTS = {"tensorqtl": tensorqtl.write, "gtex": gtex.write, "eqtl-catalogue": catalogue.write}


@public(EXPORT_OPTIONS)
def export(
    results: Paths,
    *,
    out: PathLike,
    label: Sequence[str] | None = None,
    genotypes: Paths | None = None,
    **options: Any,
) -> Path:
    """Write a run in the layout named by `format`, and return the folder's path.

    Only `mashr` takes several runs, and their `label`s. Only `coloc` and `susie` read genotypes.
    """
    settings = Options(options, EXPORT_OPTIONS)
    asked = settings[ExportSettings]
    folders = as_paths(results)
    _require_suitable_runs(folders, label, asked)
    runs = {name: Results(folder) for name, folder in by_name(folders, label).items()}
    inputs = [*as_paths(genotypes), *(path for run in runs.values() for path in files_of(run))]
    with start(settings, out, inputs, folder=True) as job:
        first = next(iter(runs.values()))
        _warn_of_unused_flags(first, settings, bool(genotypes))
        if asked.format == "mashr":
            _export_several(runs, asked, job)
        else:
            _export_one(first, genotypes, asked, job)
    return Path(out)


def _require_suitable_runs(
    folders: list[Path], label: Sequence[str] | None, asked: ExportSettings
) -> None:
    if asked.format == "mashr":
        if len(folders) < 2:
            raise UsageError("--format mashr needs the folders of at least two runs.")
    elif len(folders) != 1:
        raise UsageError(
            f"--format {asked.format} takes one run, not {len(folders)}. Export each by itself: "
            "only --format mashr joins several."
        )
    elif label:
        raise UsageError("--label is only for --format mashr. --prefix names the files.")


def _export_one(run: Results, genotypes: Paths | None, asked: ExportSettings, job: Job) -> None:
    names = _choose(run, asked)
    prefix = asked.prefix or safe_name(run.folder.resolve().name)
    kind = "loci" if asked.with_ld else asked.format
    folder = ExportFolder(job.space, prefix, kind, _about(run, names, asked))
    notes: dict[str, Any] = {"version": __version__}
    if asked.format == "expression":
        expression.write(run.fit, names, folder, job.pool)
        notes["caution"] = expression.CAUTION
    else:
        source = Source(run, names, asked)
        _warn_of_altered_ids(names)
        if asked.with_ld:
            fine_mapping.write(source, loci(run, names, genotypes, job.pool), folder, job.pool)
            notes |= fine_mapping.NOTES
        else:
            _LAYOUTS[asked.format](source, folder, job.pool)
    folder.publish(notes)
    log.info("Exported %s genes to %s/%s.*", f"{len(names):,}", job.space.out, prefix)


def _export_several(runs: dict[str, Results], asked: ExportSettings, job: Job) -> None:
    genes = _choose_among(runs, asked)
    about = {
        "runs": [{"name": name, **run_identity(run)} for name, run in runs.items()],
        "genes": digest(sorted(genes)),
        "options": {"random_tests": asked.random_tests, "seed": asked.seed},
    }
    prefix = asked.prefix or asked.format
    folder = ExportFolder(job.space, prefix, asked.format, about)
    _warn_of_altered_ids([*runs, *sorted(genes)])
    mashr.write(runs, genes, asked, folder, job.pool)
    folder.publish({"version": __version__})
    log.info("Exported %d runs to %s/%s.*", len(runs), job.space.out, prefix)


def _warn_of_altered_ids(names: list[str]) -> None:
    if quoted := altered(names):
        log.warning(
            "In text tables, these ids gain an apostrophe or quotes, lest a spreadsheet run "
            f"them: {some(quoted)}."
        )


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
    """The tested genes that are named and in the region, in the run's order.

    A gene's expression needs no variants.
    """
    status = statuses(run)
    chosen = {name for name in status if status[name] == TESTED}
    if asked.format == "expression":
        chosen |= {name for name in status if status[name] in (NO_VARIANTS, NOT_GENOTYPED)}
    if asked.gene or asked.genes or asked.egenes:
        named = find_genes(run, _named_genes(asked))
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


def _choose_among(runs: dict[str, Results], asked: ExportSettings) -> set[str]:
    """The same for several runs, of which one is enough to have a gene, or to call it an eGene."""
    names = _named_genes(asked)
    unknown = set(names)
    chosen: set[str] = set()
    for run in runs.values():
        own = {name for name, status in statuses(run).items() if status == TESTED}
        if names or asked.egenes:
            finder = GeneFinder(run)
            found = {name: own.intersection(finder.find(name)) for name in names}
            unknown.difference_update(name for name in names if found[name])
            own = set(egenes(run) if asked.egenes else []).union(*found.values())
        if asked.region:
            genes = run.header.genes
            own.intersection_update(genes.ids[select_genes(genes, Selection(region=asked.region))])
        chosen |= own
    if unknown:
        raise InputError(f"None of the runs tested {some(sorted(unknown))}.")
    if not chosen:
        raise InputError(f"None of the runs ({some(runs)}) has a tested gene of those asked for.")
    return chosen


def _named_genes(asked: ExportSettings) -> list[str]:
    return [*asked.gene, *(read_gene_list(asked.genes) if asked.genes else [])]
