"""`adjust`: join the chunks, control the FDR once, and write the results folder."""

import json
from collections import Counter
from pathlib import Path
from statistics import median
from typing import Any

import pyarrow.parquet as pq

from plainqtl.analyses.cis import discoveries
from plainqtl.analyses.cis.calibration import calibration
from plainqtl.analyses.cis.discoveries import Row
from plainqtl.chromosomes import natural_key
from plainqtl.errors import InputError, some
from plainqtl.fitting.fit import Fit
from plainqtl.options import ADJUST_OPTIONS
from plainqtl.pipeline.chunks import Chunks, find_files
from plainqtl.pipeline.job import Job, start
from plainqtl.report.run_page import write_report
from plainqtl.runtime.log import log
from plainqtl.scan.settings import Selection
from plainqtl.settings import FdrSettings, Options, PathLike, Paths, as_paths
from plainqtl.store import results, schemas, stored
from plainqtl.store.fit_file import read_fit
from plainqtl.store.kinds import INTERACTION, NO_VARIANTS, NOT_GENOTYPED, NULL, PAIRS, TESTED
from plainqtl.store.null_file import null_fits
from plainqtl.store.pairs_file import passing_pairs
from plainqtl.store.workspace import link_or_copy
from plainqtl.version import __version__

_UNTESTED_WORTH_A_WARNING = 0.2
_USUAL_CALL_RATE = 0.9


def adjust(
    files: Paths, *, fit: PathLike, out: PathLike, allow_partial: bool = False, **options: Any
) -> Path:
    """Turn the pairs and null `files` of all chunks into a results folder, and return its path."""
    paths = find_files(as_paths(files))
    inputs = [Path(fit), *paths, *(path.parent for path in paths)]
    with start(Options(options, ADJUST_OPTIONS), out, inputs, folder=True) as job:
        finish(Path(fit), paths, allow_partial, job)
    return Path(out)


def finish(fit_path: Path, paths: list[Path], allow_partial: bool, job: Job) -> None:
    """Make every result in the work folder, and then publish them together."""
    fit, folder, fdr = (
        read_fit(fit_path, whole=False),
        job.space.scratch,
        job.options[FdrSettings].fdr,
    )
    chunks = Chunks(fit, paths)
    chunks.require_each_gene_once(allow_partial)
    leads, nulls = chunks.genes(PAIRS), chunks.genes(NULL)
    if any(leads[name] != nulls[name] for name in ("status", "num_var")):
        raise InputError("The pairs and null files saw different variants. Make both again.")
    genes = discoveries.describe_leads(fit, leads.to_pylist(), nulls["null_source"].to_pylist())
    record = chunks.record | {"settings": chunks.record["settings"] | {"fdr": fdr}}
    old = results.superseded(job.space, record, job.overwrite)

    tables = {}

    def write(name: str, rows: list[Row], schema: Any) -> Path:
        tables[name] = schemas.table_of(rows, schema)
        stored.write_table(folder / name, tables[name], name.split(".")[0], record)
        return folder / name

    made, others = [], {}
    if fit.grouped:
        groups, fits = discoveries.group_leads(fit, genes, null_fits(nulls, "group_"))
        others["groups"] = discoveries.judge(groups, fits, fdr, "groups")
        made.append(write(results.GROUPS, groups, schemas.GROUPS))
    if chunks.files[INTERACTION]:
        rows = chunks.genes(INTERACTION).to_pylist()
        if failed := sum(row["null_fit_status"] == "failed" for row in rows):
            log.warning("The interaction null fit failed for %d genes; they use pval_perm.", failed)
        others["interaction"] = discoveries.control_fdr(rows, fdr, "interactions")
        others["interaction"] |= chunks.files[INTERACTION][0].record["interaction"]
        made.append(write(results.INTERACTION_GENES, rows, schemas.INTERACTION_GENES))
    outcome = discoveries.judge(genes, list(null_fits(nulls).values()), fdr, "genes")
    made += [
        write(results.GENES, genes, schemas.GENES),
        folder / results.SIGNIFICANT,
        folder / results.FIT,
    ]
    significant = _write_significant(folder / results.SIGNIFICANT, genes, chunks, record, job)
    link_or_copy(fit_path, folder / results.FIT)
    made += chunks.write(folder, Selection().record())

    _warn_about_untested(fit, genes)
    _warn_about_unread(chunks.variant_counts(), record["settings"]["genotype_field"])
    check = calibration(tables[results.GENES], nulls["held_out"], record["settings"]["window"])
    if check and check.verdict == "liberal":
        log.warning(
            "The calibration check failed: held-out null samples have too many small p-values, so "
            "gene p-values may be too small. %s has the figures and what to try.", results.REPORT,
        )  # fmt: skip
    summary: Row = _summary(fit, chunks, genes, record) | {
        "significant_pairs": significant,
        "tested_genes": outcome["tested"],
        "egenes": outcome["significant"],
        "pi0": outcome["pi0"],
        "pval_beta_cut": outcome["pval_beta_cut"],
        "calibration": check.verdict if check else "unknown",
        **others,
        "warnings": list(
            dict.fromkeys([*fit.report["warnings"], *chunks.warnings(), *job.warnings])
        ),
    }
    (folder / results.SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
    write_report(folder / results.REPORT, summary, fit, tables, check)
    results.publish(job.space, [*made, folder / results.REPORT, folder / results.SUMMARY], old)
    log.info("Variants: %s.", ", ".join(f"{n:,} {x}" for x, n in summary["variants"].items() if n))
    for what, other in others.items():
        log.info("Significant %s: %d of %d.", what, other["significant"], other["tested"])
    log.info(
        "%s eGenes among %s tested genes at FDR %g. Results are in %s.",
        f"{summary['egenes']:,}", f"{summary['tested_genes']:,}", fdr, job.space.out,
    )  # fmt: skip


def _write_significant(
    path: Path, genes: list[Row], chunks: Chunks, record: stored.Record, job: Job
) -> int:
    thresholds = {
        row["phenotype_id"]: row["pval_nominal_threshold"]
        for row in genes
        if row["status"] == TESTED and row["qval"] <= record["settings"]["fdr"]
    }
    schema, count = schemas.PAIRS.with_metadata(stored.stamp("significant_pairs", record)), 0
    with pq.ParquetWriter(path, schema, compression="zstd") as writer:
        for file in chunks.files[PAIRS]:
            for table in passing_pairs(file.path, thresholds, job.pool):
                writer.write_table(table)
                count += len(table)
    return count


def _warn_about_untested(fit: Fit, genes: list[Row]) -> None:
    counts = Counter(row["status"] for row in genes)
    if len(genes) < len(fit.genes):
        log.warning("The FDR covers only %d of the fit's %d genes.", len(genes), len(fit.genes))
    if counts[NOT_GENOTYPED]:
        lacking = {row["phenotype_id"] for row in genes if row["status"] == NOT_GENOTYPED}
        names = fit.genes.chrom[fit.genes.phenotype_id.isin(lacking)].unique()
        log.warning(
            "%d genes are not tested, as their chromosomes have no genotypes: %s.",
            len(lacking), some(sorted(names, key=natural_key)),
        )  # fmt: skip
    called = [row["n_called"] / row["n_samples"] for row in genes if row["status"] == TESTED]
    if called and median(called) < _USUAL_CALL_RATE:
        log.warning(
            "The median lead variant has calls in only %.0f%% of the samples; the rest get the "
            "mean. Leave out samples without genotypes by --samples.", 100 * median(called),
        )  # fmt: skip
    if counts[NO_VARIANTS] > _UNTESTED_WORTH_A_WARNING * (counts[NO_VARIANTS] + counts[TESTED]):
        log.warning(
            "%d genes have no variant in their window. Check the variant filters, and that the "
            "genotypes are complete and on the expression's genome build.", counts[NO_VARIANTS],
        )  # fmt: skip


def _warn_about_unread(variants: Counter[str], field: str) -> None:
    """Filters that seldom remove much from a sound file."""
    total = max(1, variants.total() - variants["polyploid_calls"])
    for fate, usual, cause in (
        ("without_field", 0.01, f"lack the {field} field. Check --genotype-field"),
        ("low_call_rate", 0.1, "have too few calls. Check --genotype-field and --min-call-rate"),
    ):
        if variants[fate] > usual * total:
            share = 100 * variants[fate] / total
            log.warning("%.0f%% of the variants are not tested, as they %s.", share, cause)


def _summary(fit: Fit, chunks: Chunks, genes: list[Row], record: stored.Record) -> Row:
    variants = chunks.variant_counts()
    return {
        "version": __version__,
        "format_version": stored.FORMAT_VERSION,
        "fit": fit.identity,
        "inputs": fit.report["inputs"] | {"genotypes": record["genotype_paths"]},
        "settings": record["settings"],
        "regions": sorted({file.record["region"] for file in chunks.files[PAIRS]} - {None}),
        **{
            key: fit.report[key]
            for key in ("samples", "covariates", "model", "dof", "imputed_values")
        },
        "imputation": fit.report.get("imputation"),
        "genes": dict(Counter(row["status"] for row in genes)),
        "polyploid_calls": variants.pop("polyploid_calls", 0),
        "variants": dict(variants),
        "pairs": sum(row["num_var"] or 0 for row in genes),
    }
