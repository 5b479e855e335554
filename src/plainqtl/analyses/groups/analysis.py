"""Which groups have a QTL. A group's lead is the best of its members' leads.

The cis analysis's scans have done all the work on the genotypes.
"""

from dataclasses import dataclass

from plainqtl.analyses.cis import report
from plainqtl.analyses.cis.discoveries import Candidate, judge
from plainqtl.analyses.cis.records import NULL, PAIRS, Call, Effect, Lead
from plainqtl.analyses.gene_charts import discoveries_listing, pvalue_charts, tested_rows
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


GROUPS = Kind("groups", GroupResult)
_COLUMNS = (
    Column("group_id", "Group", TEXT),
    Column("group_size", "Members", WHOLE),
    *report.COLUMNS,
)


def conclude(merged: Merged) -> Conclusion:
    genes = merged.header.genes
    groups = _members(merged.rows(PAIRS), genes)
    nulls = {null.phenotype_id: null.group for null in merged.rows(NULL)}
    best: dict[str, Lead] = {}
    candidates = []
    for name, members in groups.items():
        tested = [lead for lead in members if lead.status == TESTED]
        if tested:
            best[name] = _best(tested)
            candidates.append(Candidate.of(best[name], nulls[tested[0].phenotype_id]))
    calls, found = judge(candidates, merged.header, merged.fdr, "groups")

    rows = [
        _result(name, members, best.get(name), calls, genes) for name, members in groups.items()
    ]
    shown = tested_rows(merged.write(rows, GROUPS), genes)
    values = {
        "charts": pvalue_charts(shown.pval_beta, found.pi0, "groups"),
        "groups": discoveries_listing("groups", shown, merged.fdr, _COLUMNS),
    }
    headline = f"Significant groups: {found.significant} of {len(candidates)}."
    return Conclusion({"groups": found.summary()}, headline, ReportPart(__package__, values))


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
    name: str, members: list[Lead], best: Lead | None, calls: dict[str, Call], genes: Genes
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
    )


ANALYSIS = Analysis(conclude, outputs=(GROUPS,), suits=lambda genes: genes.grouped)
