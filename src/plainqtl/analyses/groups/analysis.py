"""Which groups have a QTL. A group's lead is the best of its members' leads.

The cis analysis's scans have done all the work on the genotypes.
"""

from dataclasses import dataclass, replace

from plainqtl.analyses.cis import report
from plainqtl.analyses.cis.discoveries import Candidate, judge
from plainqtl.analyses.cis.egenes_table import write_significant
from plainqtl.analyses.cis.records import NULL, PAIRS, Call, Effect, Lead, Naming, WeightedCall
from plainqtl.analyses.cis.weighted.calls import ChosenPriors, WeightedDiscoveries
from plainqtl.analyses.gene_charts import tested_rows
from plainqtl.analyses.gene_level import Discoveries
from plainqtl.analyses.protocol import TESTED, Analysis, Conclusion, Merged, ReportPart
from plainqtl.charts.listing import TEXT, WHOLE, Column
from plainqtl.fitting.genes import Genes
from plainqtl.scan.labels import Variant
from plainqtl.scan.window import TIE
from plainqtl.store.kind import Kind


@dataclass(frozen=True, kw_only=True)
class GroupResult:
    group_id: str
    group_size: int
    phenotype_id: str | None = None
    variant: Variant | None = None
    effect: Effect | None = None
    status: str
    tss: int | None = None
    call: Call | None = None
    weighted: WeightedCall | None = None
    naming: Naming | None = None


GROUPS = Kind("groups", GroupResult)
_TEXT_FILE = "significant_groups.tsv"
_COLUMNS = (Column("group_id", "Group", TEXT), Column("group_size", "Members", WHOLE))


def conclude(merged: Merged) -> Conclusion:
    genes = merged.header.genes
    groups = _members(merged.rows(PAIRS), genes)
    nulls = {null.phenotype_id: null for null in merged.rows(NULL) if null.status == TESTED}
    best: dict[str, Lead] = {}
    candidates, weighted_tests = [], {}
    for name, members in groups.items():
        tested = [lead for lead in members if lead.status == TESTED]
        if tested:
            best[name] = _best(tested)
            null = nulls[tested[0].phenotype_id]
            candidates.append(Candidate.of(best[name], null.group))
            weighted_tests[best[name].phenotype_id] = null.group_weighted
    calls, found = judge(candidates, merged.header, merged.fdr, "groups")
    priors = ChosenPriors.of(merged, list(nulls.values()))
    weighted = priors.call(weighted_tests) if priors else None

    rows = [
        _result(name, members, best.get(name), calls, weighted, genes)
        for name, members in groups.items()
    ]
    namings = Naming.of_all(genes)
    shown_by = [best.get(name, members[0]).phenotype_id for name, members in groups.items()]
    rows = [
        replace(row, naming=namings[genes.row_of[member]])
        for row, member in zip(rows, shown_by, strict=True)
    ]
    table = merged.write(rows, GROUPS)
    if weighted:
        write_significant(merged.folder / _TEXT_FILE, table, merged.fdr, "group_id", "group_size")
    shown = tested_rows(table, genes)
    summary = found.summary() | {
        "significant_weighted": weighted.significant if weighted else None,
        "pi0_weighted": weighted.pi0 if weighted else None,
    }
    values = {
        "charts": report.qtl_pvalue_charts("groups", shown, summary),
        "groups": report.qtl_listing("groups", shown, merged.fdr, *_COLUMNS),
    }
    headline = _headline(found, weighted, merged.fdr)
    part = ReportPart(__package__, values, comes_first=True)
    return Conclusion({"groups": summary}, headline, part)


def _headline(found: Discoveries, weighted: WeightedDiscoveries | None, fdr: float) -> str:
    among = f"groups with a QTL among {len(found.qvals):,} tested groups at FDR {fdr:g}"
    if weighted is None:
        return f"{found.significant:,} {among} (qval; the null has no weighted test)."
    return (
        f"{weighted.significant:,} {among} by the weighted test (qval_weighted, {_TEXT_FILE}); "
        f"{found.significant:,} by each group's best variant alone (qval)."
    )


def _members(leads: list[Lead], genes: Genes) -> dict[str, list[Lead]]:
    group_of = dict(zip(genes.ids, genes.table.group_id, strict=True))
    members: dict[str, list[Lead]] = {}
    for lead in leads:
        members.setdefault(group_of[lead.phenotype_id], []).append(lead)
    return members


def _best(tested: list[Lead]) -> Lead:
    """Ties go to the first id."""
    scores = [lead.t2 or 0.0 for lead in tested]
    enough = max(scores) * (1 - TIE)
    tied = [lead for lead, score in zip(tested, scores, strict=True) if score >= enough]
    return min(tied, key=lambda lead: lead.phenotype_id)


def _result(
    name: str,
    members: list[Lead],
    best: Lead | None,
    calls: dict[str, Call],
    weighted: WeightedDiscoveries | None,
    genes: Genes,
) -> GroupResult:
    if best is None:
        return GroupResult(group_id=name, group_size=len(members), status=members[0].status)
    return GroupResult(
        group_id=name,
        group_size=len(members),
        phenotype_id=best.phenotype_id,
        variant=best.variant,
        effect=best.effect,
        status=TESTED,
        tss=genes.tss[genes.row_of[best.phenotype_id]],
        call=calls[best.phenotype_id],
        weighted=weighted.calls[best.phenotype_id] if weighted else None,
    )


ANALYSIS = Analysis(
    conclude, outputs=(GROUPS,), texts=(_TEXT_FILE,), suits=lambda genes: genes.grouped
)
