"""Which genes of a finished run are meant: those that a user names, or its eGenes."""

import difflib
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from plainqtl.analyses.cis.records import GENES
from plainqtl.analyses.cis.settings import NO_PRIOR
from plainqtl.analyses.groups.analysis import GROUPS
from plainqtl.analyses.loci.settings import GeneChoice
from plainqtl.analyses.protocol import TESTED
from plainqtl.errors import InputError, some
from plainqtl.settings import Options
from plainqtl.stats.significance import is_significant
from plainqtl.store.results import Results


class GeneFinder:
    """A gene goes by its id, its Ensembl id without the version, or its name in any case.

    The id or the name of a group stands for all of its members.
    """

    def __init__(self, run: Results) -> None:
        self._run = run
        self._genes = genes = run.header.genes
        self._status = statuses(run)
        self._exact: dict[str, list[str]] = defaultdict(list)
        self._loose: dict[str, list[str]] = defaultdict(list)
        groups = genes.table.group_id.tolist()
        for gene in self._status:
            row = genes.row_of[gene]
            others = {x for x in (groups[row], genes.names[row]) if isinstance(x, str)}
            for spelling in others:
                self._exact[spelling].append(gene)
            for spelling in {_loosely(x) for x in (gene, *others)}:
                self._loose[spelling].append(gene)

    def candidates(self, asked: str) -> list[str]:
        """All that it could mean."""
        if asked in self._status:
            return [asked]
        return self._exact.get(asked) or self._loose.get(asked.casefold(), [])

    def find(self, asked: str) -> list[str]:
        """Empty if the run has no such gene."""
        found = self.candidates(asked)
        groups = {self._genes.group_codes[self._genes.row_of[gene]] for gene in found}
        is_group_name = (
            self._genes.grouped and len({*map(self._genes.name_of, found)} - {None}) == 1
        )
        if len(groups) > 1 and not is_group_name:
            raise InputError(f"{asked} could be any of {some(found)}. Give the id of one.")
        return found

    def require(self, asked: Iterable[str]) -> dict[str, list[str]]:
        matches = {name: self.find(name) for name in asked}
        absent = [name for name, found in matches.items() if not found]
        if not absent:
            return matches
        near = difflib.get_close_matches(absent[0], [*self._status, *self._exact], 3)
        hint = f"The nearest ids are {some(near)}." if near else f"It has {some(self._status, 3)}."
        if not any(self._genes.names):
            hint += " To use names, give the run an annotation with --genes."
        raise InputError(f"The run in {self._run.folder} has no gene {some(absent)}. {hint}")

    def tested(self, asked: str) -> list[str]:
        (found,) = self.require([asked]).values()
        tested = [gene for gene in found if self._status[gene] == TESTED]
        if not tested:
            raise InputError(
                f"Gene {found[0]} was not tested in {self._run.folder}: its status is "
                f"{self._status[found[0]]}."
            )
        return tested


def _loosely(name: str) -> str:
    stem, _, version = name.rpartition(".")
    return (stem if stem and version.isdecimal() else name).casefold()


def statuses(run: Results) -> dict[str, str]:
    """In testing order."""
    table = run.table(GENES, ["phenotype_id", "status"])
    return dict(zip(table["phenotype_id"].to_pylist(), table["status"].to_pylist(), strict=True))


def find_genes(run: Results, asked: Iterable[str]) -> list[str]:
    """The run's ids for these, each once."""
    matches = GeneFinder(run).require(asked)
    return list(dict.fromkeys(gene for found in matches.values() for gene in found))


def egenes(run: Results) -> list[str]:
    """By the weighted test, if the run has it. With groups, each significant one's best member."""
    column = "qval" if run.settings["prior"] == NO_PRIOR else "qval_weighted"
    table = run.table(GROUPS if run.header.genes.grouped else GENES, ["phenotype_id", column])
    passed = is_significant(table[column].to_numpy(), run.fdr)
    return table["phenotype_id"].filter(passed).to_pylist()


def choice_settings(run: Results, options: Options) -> dict[str, Any]:
    asked = options[GeneChoice]
    named: set[str] = set()
    if asked.gene:
        finder = GeneFinder(run)
        named = {gene for name in asked.gene for gene in finder.tested(name)}
    return {"gene": sorted(named), "all_genes": asked.all_genes}


def chosen_genes(run: Results, settings: dict[str, Any]) -> list[str]:
    """In testing order, by the `choice_settings`."""
    tested = [gene for gene, status in statuses(run).items() if status == TESTED]
    if settings["all_genes"]:
        return tested
    chosen = set(settings["gene"] or egenes(run))
    return [gene for gene in tested if gene in chosen]
