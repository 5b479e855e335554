"""How many conditionally independent signals each eGene, or each significant group, has."""

from collections.abc import Iterator
from typing import Any

from plainqtl.analyses.cis.records import GENES, NULL, Call
from plainqtl.analyses.gene_charts import GENE_COLUMNS, VARIANT_COLUMNS, described, statistics
from plainqtl.analyses.groups.analysis import GROUPS
from plainqtl.analyses.independent.search import MOST_SIGNALS, Search, Signal, SignalScanner, Unit
from plainqtl.analyses.independent.settings import IndependentSettings
from plainqtl.analyses.loci.rescan import Rescan
from plainqtl.analyses.loci.stored_pairs import StoredPairs
from plainqtl.analyses.protocol import Findings, Followed, FollowUp, ReportPart, Revisit
from plainqtl.charts.listing import TEXT, WHOLE, Column, listing
from plainqtl.runtime.log import log, progress
from plainqtl.scan.labels import Labels
from plainqtl.settings import Options
from plainqtl.stats.significance import is_significant
from plainqtl.store.kind import Kind
from plainqtl.store.results import Results

INDEPENDENT = Kind("independent", Signal)
_COLUMNS = (
    Column("group_id", "Group", TEXT),
    *GENE_COLUMNS,
    Column("rank", "Signal", WHOLE),
    *VARIANT_COLUMNS,
    *statistics("slope", "pval_nominal", "pval_beta"),
)


def _settings(run: Results, options: Options) -> dict[str, Any]:
    if not run.header.genes.grouped:
        options.warn_unused("per_phenotype", because="on a run without groups")
        return {"per_phenotype": True}
    return options.record(IndependentSettings)


def _significant(run: Results, settings: dict[str, Any]) -> dict[str, Call]:
    """The calls of the genes or groups that passed, by their id."""
    if settings["per_phenotype"]:
        calls = {row.phenotype_id: row.call for row in run.rows(GENES)}
    else:
        calls = {row.group_id: row.call for row in run.rows(GROUPS)}
    return {
        name: call for name, call in calls.items() if call and is_significant(call.qval, run.fdr)
    }


def _units(run: Results, settings: dict[str, Any]) -> dict[str, Unit]:
    """For each gene that is to be searched, in testing order."""
    passed = _significant(run, settings)
    nulls = run.rows(NULL)
    if settings["per_phenotype"]:
        chosen = [row for row in nulls if row.phenotype_id in passed]
        return {row.phenotype_id: Unit(row.own.fit) for row in chosen if row.own}
    genes = run.header.genes
    group_of = dict(zip(genes.ids, genes.table.group_id, strict=True))
    sizes = {row.group_id: row.group_size for row in run.rows(GROUPS)}
    groups = {}
    for row in nulls:
        name = group_of[row.phenotype_id]
        if row.group and name in passed:
            groups[name] = Unit(row.group.fit, name, sizes[name])
    tested = [row.phenotype_id for row in nulls if row.own]
    return {name: groups[group_of[name]] for name in tested if group_of[name] in groups}


def find_signals(job: Revisit) -> Iterator[Signal]:
    run = job.run
    genome = Rescan(run, job.genotypes, job.pool)
    stored = StoredPairs(run, genome)
    genes = run.fit.genes
    units = {genes.row_of[name]: unit for name, unit in _units(run, job.settings).items()}
    cut = max((call.test.pval_beta for call in _significant(run, job.settings).values()), default=0)
    with progress(len(job.genes), "genes") as bar:
        for contig, part in genome.genotyped_parts(job.genes):
            targets = genome.targets.build(part.windows.genes)
            scanner = SignalScanner(run.fit, Labels(genes, contig), targets, units, cut, stored)
            for _, searches in genome.sweep(part, [scanner]):
                for search in searches:
                    _check(search, genome)
                    yield from search.signals
                    bar.update(len(search.leads))


def _check(search: Search, genome: Rescan) -> None:
    for gene, lead in search.leads.items():
        if lead is None:
            raise genome.mismatch(genome.fit.genes.ids[gene])
        genome.require_same(lead.pair, lead.num_var)
    if search.cut_short:
        first = search.signals[0]
        name = first.group_id or first.pair.phenotype_id
        log.warning("The search stopped at %d signals for %s.", MOST_SIGNALS, name)


def conclude(followed: Followed) -> Findings:
    rows = described(followed.table, followed.run.header.genes)
    by_group = not followed.settings["per_phenotype"]
    unit = rows.group_id if by_group else rows.phenotype_id
    several = unit.duplicated(keep=False)
    what = "groups" if by_group else "eGenes"
    values = {
        "what": what,
        "total": len(rows),
        "units": unit.nunique(),
        "several": unit[several].nunique(),
        "signals": listing("further signals", rows[several], _COLUMNS),
    }
    headline = f"{len(rows):,} signals in {unit.nunique():,} {what}."
    return Findings(headline, ReportPart(__package__, values))


ANALYSIS = FollowUp(
    command="call-independent",
    title="Independent signals",
    kind=INDEPENDENT,
    settings=_settings,
    choose_genes=lambda run, settings: list(_units(run, settings)),
    find=find_signals,
    conclude=conclude,
    rows_are="signals",
)
