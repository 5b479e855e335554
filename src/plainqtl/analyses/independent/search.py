"""Conditionally independent signals of a gene or a group, by forward selection and backward passes.

A few more covariates hardly change the null of a window, so every step is judged by the run's own
null fit, with T² put on its scale of degrees of freedom. In a group, each step takes the best pair
of any member, and its variant becomes a covariate of all members.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from plainqtl.analyses.cis.records import Effect, Pair
from plainqtl.analyses.gene_level import WindowTest
from plainqtl.analyses.loci.stored_pairs import StoredPairs
from plainqtl.fitting.fit import Fit
from plainqtl.scan.association import Association, Tests, block_sums
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.labels import Labels
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.targets import Target
from plainqtl.scan.window import TIE, Place, WindowVariants
from plainqtl.stats.null_fit import NullFit
from plainqtl.stats.plain_t import neg_log10_tail, tail

MOST_SIGNALS = 50
_MOST_PASSES = 20


@dataclass(frozen=True)
class Signal:
    pair: Pair
    rank: int
    num_var: int
    test: WindowTest
    neg_log10_pval: float
    group_id: str | None = None
    group_size: int | None = None


@dataclass(frozen=True)
class Unit:
    """What is searched as one: a gene, or a group."""

    null: NullFit
    group_id: str | None = None
    group_size: int | None = None


@dataclass(frozen=True)
class Search:
    leads: dict[int, Signal | None]  # each member's, before any conditioning; None without variants
    signals: list[Signal]
    cut_short: bool = False


@dataclass(frozen=True)
class _Step:
    """The best pair, given some variants."""

    member: Association
    lead: int
    tests: Tests
    rescaled_t2: float

    @property
    def place(self) -> Place:
        return self.member.window.locate(self.lead)


@dataclass
class SignalScanner:
    fit: Fit
    labels: Labels
    targets: Sequence[Target]
    units: dict[int, Unit]  # by gene; the members of a group have the same one
    cut: float  # the largest pval_beta that is significant
    stored: StoredPairs
    batch: int = 8

    def on_block(self, block: ScanBlock) -> None:
        block_sums(block, self.targets)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> list[Search]:
        by_unit: dict[int, dict[int, list[Stretch]]] = {}
        for index, stretches in windows.items():
            by_unit.setdefault(id(self.units[self.targets[index].gene]), {})[index] = stretches
        return [self._search(own) for own in by_unit.values()]

    def _search(self, windows: dict[int, list[Stretch]]) -> Search:
        genes = {index: self.targets[index].gene for index in windows}
        if not all(windows.values()):
            return Search({genes[index]: None for index in windows if not windows[index]}, [])
        unit = self.units[next(iter(genes.values()))]
        members = [
            Association(WindowVariants(own, self.fit.genes.tss[genes[index]]), self.targets, index)
            for index, own in windows.items()
        ]
        firsts = [self._step(member, member.test()) for member in members]
        for first in firsts:
            self.stored.require_same(first.member.target.gene, first.member.window, first.tests)

        def significant(given: list[_Step]) -> _Step | None:
            if not given:  # that there is a first signal is already decided
                return _best(firsts)
            places = [step.place for step in given]
            found = [(member, member.test_given(places)) for member in members]
            steps = [self._step(member, tests) for member, tests in found if tests]
            if steps and unit.null.pval_beta(_best(steps).rescaled_t2) <= self.cut:
                return _best(steps)
            return None

        chosen: list[_Step] = []
        while len(chosen) < MOST_SIGNALS and (step := significant(chosen)):
            chosen.append(step)
        settled = _settle(chosen, significant)
        return Search(
            leads={step.member.target.gene: self._signal(unit, step, 1) for step in firsts},
            signals=[self._signal(unit, step, rank) for rank, step in enumerate(settled, 1)],
            cut_short=len(chosen) == MOST_SIGNALS,
        )

    def _step(self, member: Association, tests: Tests) -> _Step:
        lead = member.window.lead(tests.t2)
        return _Step(member, lead, tests, float(tests.t2[lead]) * tests.dof / self.fit.dof)

    def _signal(self, unit: Unit, step: _Step, rank: int) -> Signal:
        tests, lead = step.tests, step.lead
        gene, window = step.member.target.gene, step.member.window
        effect = Effect(
            slope=tests.slope[lead] * self.fit.slope_unit[gene],
            slope_se=tests.slope_se[lead] * self.fit.slope_unit[gene],
            pval_nominal=float(tail(tests.t2[lead], tests.dof)),
        )
        return Signal(
            pair=Pair(self.fit.genes.ids[gene], self.labels.variant(gene, window, lead), effect),
            rank=rank,
            num_var=len(window),
            test=WindowTest.of(step.rescaled_t2, tests.dof, unit.null),
            neg_log10_pval=neg_log10_tail(tests.t2[lead], tests.dof),
            group_id=unit.group_id,
            group_size=unit.group_size,
        )


def _best(steps: list[_Step]) -> _Step:
    """Ties go to the first id, as for a group's lead."""
    enough = max(step.rescaled_t2 for step in steps) * (1 - TIE)
    tied = [step for step in steps if step.rescaled_t2 >= enough]
    return min(tied, key=lambda step: step.member.target.gene)


def _settle(chosen: list[_Step], significant: Callable[[list[_Step]], _Step | None]) -> list[_Step]:
    """Look for each signal again with the others known, until none moves or vanishes.

    Each one's statistics are then conditional on exactly the others that are reported.
    """
    for _ in range(_MOST_PASSES):
        kept: list[_Step] = []
        for index in range(len(chosen)):
            step = significant(kept + chosen[index + 1 :])
            if step:
                kept.append(step)
        if [step.place for step in kept] == [step.place for step in chosen]:
            break
        chosen = kept
    return kept
