"""One gene against the GWAS: as a single signal, and as each of its fine-mapped ones."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy import special

from plainqtl.analyses.coloc import alignment
from plainqtl.analyses.coloc.records import HIT_VARIANTS, WHOLE_GENE, Colocalisation
from plainqtl.analyses.coloc.settings import ColocSettings
from plainqtl.analyses.coloc.study import Study
from plainqtl.analyses.fine_mapping.records import SignalFactors
from plainqtl.analyses.loci.windows import GeneWindow
from plainqtl.stats import coloc
from plainqtl.stats.plain_t import neg_log10_tails
from plainqtl.stats.projection import project
from plainqtl.store.rows import schema_of

FEWEST_SHARED = 2
_NEARLY_AS_PROBABLE = 0.05


@dataclass(frozen=True)
class Paired:
    gene: str
    rows: list[Colocalisation]  # none if the studies share too few variants
    drawn: pa.Table | None  # of HIT_VARIANTS
    tally: Counter[str]
    has_unknown_peak: bool = False  # then it has no rows either


@dataclass(frozen=True)
class _Signal:
    """Over the whole window."""

    number: int
    log_factors: np.ndarray
    signs: np.ndarray  # of ALT's effect on expression


class Pairing:
    """`gwas` holds the study's rows in the gene's window."""

    def __init__(
        self, window: GeneWindow, gwas: np.ndarray, study: Study, asked: ColocSettings
    ) -> None:
        self._window = window
        self._gwas = gwas
        self._study = study
        self._asked = asked
        self._aligned = alignment.align(window.variants.table, gwas)
        self._shared = gwas[self._aligned.rows]

    def judge(self, mapped: Sequence[SignalFactors], counted_up_to: int) -> Paired:
        window, gwas = self._window, self._gwas
        tally = alignment.count(window.variants.pos, gwas, self._aligned, counted_up_to)
        if not gwas["se"].all():
            return Paired(window.id, [], None, tally, has_unknown_peak=True)
        if len(self._shared) < FEWEST_SHARED:
            return Paired(window.id, [], None, tally)
        tests = window.tests
        slopes, errors = window.slope_unit * tests.slope, window.slope_unit * tests.slope_se
        whole = coloc.log_bayes_factors(slopes, errors, coloc.QUANTITATIVE_EFFECT * window.sd)
        signals = [_Signal(WHOLE_GENE, whole, np.sign(tests.slope))]
        for own in mapped:
            signs = np.frombuffer(own.signs, np.int8)
            signals.append(_Signal(own.signal, own.log_factors.astype(float), signs))
        signals = [
            own for own in signals if np.isfinite(own.log_factors[self._aligned.variants]).any()
        ]

        of_trait = coloc.log_bayes_factors(gwas["beta"], gwas["se"], self._study.effect_sd(gwas))
        rows = [self._row(signal, of_trait) for signal in signals]
        hits = [index for index, row in enumerate(rows) if row.pp_h4 >= self._asked.min_pp_h4]
        drawn = self._drawn(signals[hits[0]], of_trait) if hits else None
        return Paired(window.id, rows, drawn, tally)

    def _variant_posteriors(self, signal: _Signal, of_trait: np.ndarray) -> np.ndarray:
        aligned = self._aligned
        return special.softmax(signal.log_factors[aligned.variants] + of_trait[aligned.rows])

    def _row(self, signal: _Signal, of_trait: np.ndarray) -> Colocalisation:
        window, aligned, asked = self._window, self._aligned, self._asked
        first, second = signal.log_factors[aligned.variants], of_trait[aligned.rows]
        h0, h1, h2, h3, h4 = coloc.posteriors(
            first, second, coloc.Chances(asked.p1, asked.p2, asked.p12)
        )
        shares = self._variant_posteriors(signal, of_trait)
        best = int(shares.argmax())
        variant = window.variant(aligned.variants[best])
        directions = signal.signs[aligned.variants] * np.sign(self._shared["beta"]) * aligned.signs
        telling = np.flatnonzero((directions != 0) & (shares >= _NEARLY_AS_PROBABLE * shares[best]))
        direction = int(directions[telling[shares[telling].argmax()]]) if len(telling) else None
        sign = aligned.signs[best]
        return Colocalisation(
            phenotype_id=window.id,
            signal=signal.number,
            n_variants=len(first),
            pp_h0=h0,
            pp_h1=h1,
            pp_h2=h2,
            pp_h3=h3,
            pp_h4=h4,
            variant_id=variant.variant_id,
            direction=direction,
            direction_in_words=self._in_words(direction) if h4 >= asked.min_pp_h4 else None,
            chrom=variant.chrom,
            pos=variant.pos,
            ref=variant.ref,
            alt=variant.alt,
            variant_posterior=shares[best],
            slope=window.slope_unit * window.tests.slope[aligned.variants[best]],
            gwas_beta=sign * self._shared["beta"][best] if sign else None,
            gwas_neg_log10_pval=_neg_log10_pvalues(self._shared[best : best + 1])[0],
            eqtl_covered=math.exp(coloc.log_sum(first) - coloc.log_sum(signal.log_factors)),
            gwas_covered=math.exp(coloc.log_sum(second) - coloc.log_sum(of_trait)),
            n_flipped=int((aligned.signs < 0).sum()),
            n_ambiguous=int(aligned.ambiguous.sum()),
            n_unmatched=len(window.variants) - len(first),
            gene_name=window.name,
        )

    def _in_words(self, direction: int | None) -> str:
        if direction is None:
            return "The direction is unknown, as the strand of the shared variants is."
        trait = "risk" if self._study.has_cases else "value of the trait"
        window = self._window
        subject = f"Higher expression of {window.name or window.id}"
        if window.labels.genes.grouped:  # its phenotypes may be introns' shares
            subject = f"A higher value of {window.id}" + (
                f" in {window.name}" if window.name else ""
            )
        change = "higher" if direction > 0 else "lower"
        return f"{subject} goes with a {change} {trait}."

    def _drawn(self, signal: _Signal, of_trait: np.ndarray) -> pa.Table:
        window, own = self._window, self._aligned.variants
        shares = self._variant_posteriors(signal, of_trait)
        if signal.number == WHOLE_GENE:
            heights = neg_log10_tails(window.tests.t2[own], window.tests.dof)
        else:
            heights = np.maximum(signal.log_factors[own] / math.log(10), 0)
        columns = {
            "phenotype_id": pa.repeat(window.id, len(own)),
            "signal": np.full(len(own), signal.number),
            "variant_id": window.variants.table["variant_id"].take(own),
            "pos": window.variants.pos[own],
            "eqtl_height": heights.astype(np.float32),
            "gwas_neg_log10_pval": _neg_log10_pvalues(self._shared).astype(np.float32),
            "r2": _r2_with(window, own[shares.argmax()])[own].astype(np.float32),
            "variant_posterior": shares.astype(np.float32),
        }
        return pa.table(columns).cast(schema_of(HIT_VARIANTS.row))


def _neg_log10_pvalues(rows: np.ndarray) -> np.ndarray:
    return -(special.log_ndtr(-np.abs(rows["beta"] / rows["se"])) + math.log(2)) / math.log(10)


def _r2_with(window: GeneWindow, index: int) -> np.ndarray:
    """Beyond the covariates."""
    variants = window.variants
    (lead,) = project(window.alt_dosages([index]), window.target.shared.basis)
    squares = np.concatenate(
        [part.block.plain.unexplained[part.rows] for part in variants.stretches]
    )
    return np.minimum(variants.products(lead) ** 2 / (squares * (lead @ lead)), 1)
