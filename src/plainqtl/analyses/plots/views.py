"""What is to be drawn of each gene: its locus, the variant to mark, and what is known there."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from plainqtl.analyses.cis.records import GENES
from plainqtl.analyses.fine_mapping.records import CREDIBLE_SETS
from plainqtl.analyses.independent.analysis import INDEPENDENT
from plainqtl.analyses.interaction.records import INTERACTION_GENES, InteractionGene
from plainqtl.analyses.interaction.variable import read_variable
from plainqtl.analyses.loci.locus import Locus
from plainqtl.analyses.plots.settings import PlotSettings
from plainqtl.errors import InputError, UsageError
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log
from plainqtl.store.kind import Kind
from plainqtl.store.results import Results

_MOST_MEMBERS = 8  # of a group, in one picture


@dataclass(frozen=True)
class Interaction:
    variable: str
    values: np.ndarray
    best: InteractionGene


@dataclass(frozen=True)
class View:
    locus: Locus
    title: str
    marked: int  # among the locus's pairs
    signals: pd.DataFrame  # the gene's independent ones
    sets: pd.DataFrame  # and the variants of its credible sets
    interaction: Interaction | None
    has_calls: bool  # or else dosages


class Viewer:
    def __init__(self, run: Results, asked: PlotSettings, variant: str | None) -> None:
        self._run = run
        self._variant = variant
        self._strength = run.table(GENES).to_pandas(use_threads=False).set_index("phenotype_id")
        self._signals = self._follow_up(INDEPENDENT, "call-independent")
        self._sets = self._follow_up(CREDIBLE_SETS, "fine-map")
        self._variable = _variable(run) if asked.interaction else None
        rows = run.rows(INTERACTION_GENES) if asked.interaction else []
        self._interactions = {row.phenotype_id: row for row in rows}

    def _follow_up(self, kind: Kind, command: str) -> pd.DataFrame:
        self._run.warn_of_unmerged(kind, command)
        if not self._run.has(kind):
            return pd.DataFrame({"phenotype_id": []})
        return self._run.table(kind).to_pandas(use_threads=False)

    def strongest(self, members: list[str], asked: str) -> list[str]:
        ordered = self._strength.neg_log10_pval[members].sort_values(ascending=False, kind="stable")
        if len(members) > _MOST_MEMBERS:
            log.warning(
                f"{asked} has {len(members)} tested members, and the strongest {_MOST_MEMBERS} are "
                "drawn. Give the others by their own ids."
            )
        return list(ordered.index[:_MOST_MEMBERS])

    def views(self, loci: list[Locus]) -> list[View]:
        """The members of a group are all shown at the first one's variant, if they have it."""
        first = self._view(loci[0], self._variant, insist=True)
        variant = first.locus.pairs["variant_id"][first.marked].as_py()
        return [first, *(self._view(locus, variant, insist=False) for locus in loci[1:])]

    def _view(self, locus: Locus, variant: str | None, insist: bool) -> View:
        gene = locus.gene.phenotype_id
        interaction = self._interaction(gene)
        lead = interaction.best.variant if interaction else locus.gene.variant
        assert lead is not None
        ids = locus.pairs["variant_id"]
        marked = ids.index(variant or lead.variant_id).as_py()
        if marked < 0 and insist:
            raise InputError(
                f"--variant {variant} was not tested for gene {gene}. Give a variant_id of its "
                f"pairs, such as its lead, {lead.variant_id}."
            )
        return View(
            locus=locus,
            title=self._run.header.genes.title_of(gene),
            marked=marked if marked >= 0 else ids.index(lead.variant_id).as_py(),
            signals=self._signals[self._signals.phenotype_id == gene],
            sets=self._sets[self._sets.phenotype_id == gene],
            interaction=interaction,
            has_calls=self._run.settings["genotype_field"] == "GT",
        )

    def _interaction(self, gene: str) -> Interaction | None:
        if self._variable is None:
            return None
        best = self._interactions[gene]
        if best.variant is None:
            raise InputError(f"Gene {gene} has no tested interaction: its status is {best.status}.")
        return Interaction(*self._variable, best)


def _variable(run: Results) -> tuple[str, np.ndarray]:
    if not run.has(INTERACTION_GENES):
        raise UsageError(f"--interaction needs a run that tested one, and {run.folder} did not.")
    source = Path(run.summary["interaction"]["file"])
    name, values = read_variable(source, run.fit.design)
    if digest(values) != run.settings["interaction"]:
        raise InputError(f"{source} no longer holds the run's variable. Restore it.")
    return name, values
