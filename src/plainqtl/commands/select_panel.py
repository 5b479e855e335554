"""`select-panel`: choose a few genes from which the others can be imputed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from plainqtl.errors import UsageError
from plainqtl.options import PANEL_OPTIONS
from plainqtl.panels import page
from plainqtl.panels.inputs import read_rules, varying_genes
from plainqtl.panels.methods import METHODS
from plainqtl.panels.model import PanelModel
from plainqtl.panels.records import MODEL, PANEL
from plainqtl.panels.selection import Selection, memory_needed, select
from plainqtl.panels.settings import PanelSettings
from plainqtl.panels.training import Rules
from plainqtl.pipeline.job import Job, start
from plainqtl.pipeline.own_folder import claim_tables_and_pages
from plainqtl.public import public
from plainqtl.report.html import is_our_page, write_page
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log, timed
from plainqtl.settings import Options, PathLike, SeedSettings, TableLike, as_path
from plainqtl.store.parquet import write_rows
from plainqtl.store.record import FIT_STEP, Record, StoredSettings
from plainqtl.store.results import REPORT
from plainqtl.tables.expression import Expression
from plainqtl.tables.matrix import open_expression
from plainqtl.tables.samples import chosen_columns
from plainqtl.tables.settings import SampleSettings


@public(PANEL_OPTIONS)
def select_panel(*, expression: TableLike, out: PathLike, **options: Any) -> Path:
    """Write a panel of `size` genes, its model and a page to a folder, and return its path."""
    path, settings = as_path(expression), Options(options, PANEL_OPTIONS)
    asked, seed = settings[PanelSettings], settings[SeedSettings].seed
    if asked.size is None:
        raise UsageError("Give --size, the number of genes to choose.")
    with start(settings, out, [path], folder=True) as job:
        file = open_expression(path, None)
        columns = chosen_columns(file.samples, settings[SampleSettings], path)
        data = file.read(dict(sorted(columns.items())))
        varies = varying_genes(data, path)
        rules = read_rules(data.genes.phenotype_id.to_numpy(), varies, asked, path)
        genes, samples = data.values.shape
        require_memory(
            memory_needed(genes, samples, rules.size, job.pool.threads),
            f"Choosing among {genes:,} genes with {samples:,} samples",
            "use fewer --threads or --samples",
        )
        record = _record(data, rules, asked.method, seed)
        claim_tables_and_pages(job.space, record, [PANEL, MODEL], {REPORT: is_our_page})

        log.info(f"Choosing {rules.size:,} of {genes:,} genes from {samples:,} samples.")
        with timed("Choosing"):
            values = data.values if varies.all() else data.values[varies]
            chosen = select(values, METHODS[asked.method], rules, seed, job.pool)
        _publish(PanelModel.of(data, varies, chosen), chosen, record, job)
    return Path(out)


def _record(data: Expression, rules: Rules, method: str, seed: int) -> Record:
    genes = data.genes.to_csv(index=False)
    identity = digest(data.samples, genes, data.values)
    settings = {
        "size": rules.size,
        "method": method,
        "include": digest(rules.included),
        "candidates": digest(rules.candidates),
        "seed": seed,
    }
    return Record(identity, StoredSettings({FIT_STEP: settings}))


def _publish(model: PanelModel, chosen: Selection, record: Record, job: Job) -> None:
    curves, folder = chosen.curves, job.space.scratch
    if curves.chosen[-1] > curves.random[-1]:
        log.warning(
            f"Random panels of this size do better (error {curves.random[-1]:.3f}, against "
            f"{curves.chosen[-1]:.3f}). Try another --method or a smaller --size."
        )
    samples = chosen.training.samples
    details = {"delta": chosen.delta, "training_samples": samples}
    record = replace(record, warnings=job.warnings, details=details)
    write_page(
        folder / REPORT,
        "panel.html",
        method=job.options[PanelSettings].method,
        samples=samples,
        warnings=job.warnings,
        **page.page_values(model, curves),
    )
    write_rows(folder / PANEL.file, page.panel_rows(model, curves), PANEL, record)
    model.write(folder / MODEL.file, record)
    job.space.publish([folder / name for name in (REPORT, PANEL.file, MODEL.file)])
    log.info("%s Open %s.", page.headline(model, curves), job.space.out / REPORT)
