"""Each sample's sex by its expression, by a covariate and by its genotypes on X.

A sex is coded 1 for male, −1 for female and 0 for unknown.
"""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from plainqtl.analyses.samples import codes
from plainqtl.fitting.genes import Genes
from plainqtl.tables.covariates import Covariates

MALE, FEMALE = 1, -1
NAMES = {MALE: "male", FEMALE: "female", 0: None}

_XIST = {"XIST", "ENSG00000229807", "ENSMUSG00000086503"}
_Y_GENES = {
    *("RPS4Y1", "ENSG00000129824"),
    *("DDX3Y", "ENSG00000067048"),
    *("KDM5D", "ENSG00000012817"),
    *("EIF1AY", "ENSG00000198692"),
    *("UTY", "ENSG00000183878"),
    *("USP9Y", "ENSG00000114374"),
}
_COVARIATE = re.compile(r"(.*[\W_])?(sex|gender)([\W_].*)?|(is_?)?(fe)?male", re.I)
_WORDS = {
    MALE: re.compile(r"(is_?)?male|m|man", re.I),
    FEMALE: re.compile(r"(is_?)?female|f|woman", re.I),
}
_FEWEST_OF_EACH = 3
_RARER_SEX = 0.1  # the least share of the samples that the genes alone can show to be one sex
_SAME_SPLIT = 0.9  # of the rarer sex, which two genes must both set apart
_FEWEST_STRETCHES = 5  # of X: fewer may all be pseudo-autosomal, or homozygous by chance
_MALE_BELOW, _FEMALE_ABOVE = 0.1, 0.5  # heterozygosity, as a share of that expected
_TELLING = 0.8  # a gene must place this share of each sex on the right side of its cut
_DOUBTFUL_SHARE = 0.01  # of the samples on each side of the cut, on which the gene has no say
_LEAST_LEAD = 0.5  # of one sex's votes over the other's, as a share of all votes


class Sexes(NamedTuple):
    """Each array has an entry for each sample."""

    by_expression: np.ndarray
    by_covariate: np.ndarray
    by_genotypes: np.ndarray
    is_unfollowed: bool  # there are sex genes, and none follows the other sources
    is_inverted: bool  # the covariate's words are the wrong way round

    @property
    def sources(self) -> tuple[np.ndarray, ...]:
        return self.by_expression, self.by_covariate, self.by_genotypes


def sex_genes(genes: Genes) -> dict[int, int]:
    """The genes that may tell the sexes apart, each with the sex that expresses it."""
    on_y = np.array(genes.chromosome_names)[genes.chromosome_codes] == "Y"
    is_xist = _named(genes, _XIST)
    found = np.flatnonzero(genes.usable & (is_xist | on_y | _named(genes, _Y_GENES)))
    return {int(gene): FEMALE if is_xist[gene] else MALE for gene in found}


def has_known_gene(genes: Genes) -> bool:
    """Whether any is sure to follow sex. Many other genes on Y do not."""
    return bool(np.any(genes.usable & _named(genes, _XIST | _Y_GENES)))


def _named(genes: Genes, names: set[str]) -> np.ndarray:
    """The ids that hold one of these names, with or without a version, a prefix or another name."""
    pattern = rf"(?:^|[|_:])(?:{'|'.join(sorted(names))})(?:$|[|_:.])"
    return genes.table.phenotype_id.str.contains(pattern, case=False).to_numpy(bool)


def find_sexes(rows: np.ndarray, covariates: Covariates, stretches: Sequence[bytes]) -> Sexes:
    """`rows` are the sex genes' values, turned so that males have the higher ones."""
    by_genotypes = _by_genotypes(stretches, rows.shape[1])
    worded = _by_words(covariates)
    candidates = [worded] if worded.any() else _by_codes(covariates)
    oriented = _oriented(candidates, rows, by_genotypes)
    expected = np.where(by_genotypes != 0, by_genotypes, oriented)
    by_expression = _by_expression(rows, expected)
    is_unfollowed = len(rows) > 0 and has_both(expected) and not by_expression.any()
    if is_unfollowed:
        by_expression = _by_expression(rows, _split_by_genes(rows))
    observed = np.where(by_genotypes != 0, by_genotypes, by_expression)
    agreement = (worded * observed)[worded * observed != 0]
    is_inverted = has_both(observed * (worded != 0)) and np.mean(agreement < 0) >= _TELLING
    by_covariate = worded if worded.any() else oriented
    return Sexes(by_expression, by_covariate, by_genotypes, is_unfollowed, bool(is_inverted))


def has_both(sexes: np.ndarray) -> bool:
    return min(np.sum(sexes == MALE), np.sum(sexes == FEMALE)) >= _FEWEST_OF_EACH


def _by_genotypes(stretches: Sequence[bytes], samples: int) -> np.ndarray:
    """Without any female, the samples may be inbred, or X may be the Roman numeral."""
    sexes = np.zeros(samples, int)
    shares = codes.decode(codes.stacked(stretches, samples))
    called = np.count_nonzero(~np.isnan(shares), axis=0) >= _FEWEST_STRETCHES
    if called.any():
        usual = np.nanmedian(shares[:, called], axis=0)
        # A male has next to none in most stretches; a female may lack them in half by chance.
        high = np.nanquantile(shares[:, called], 0.75, axis=0)
        sexes[called] = np.select([high < _MALE_BELOW, usual > _FEMALE_ABOVE], [MALE, FEMALE])
    return sexes if np.sum(sexes == FEMALE) >= _FEWEST_OF_EACH else np.zeros(samples, int)


def _by_words(covariates: Covariates) -> np.ndarray:
    """From categories such as `sex=male`, or from a covariate `male` of zeros and ones."""
    indicators: dict[str, dict[str, np.ndarray]] = {}
    for name, values in zip(covariates.names, covariates.values, strict=True):
        variable, _, level = name.partition("=")
        if _COVARIATE.fullmatch(variable) and np.isin(values, (0, 1)).all():
            indicators.setdefault(variable, {})[level or variable] = values == 1
    sexes = np.zeros(covariates.values.shape[1], int)
    for levels in indicators.values():
        named = {sex: word for word in levels for sex in _WORDS if _WORDS[sex].fullmatch(word)}
        for sex, word in named.items():
            sexes[levels[word]] = sex
            if -sex not in named:  # it is the first category, which has no indicator
                sexes[~np.any(list(levels.values()), axis=0)] = -sex
        if named:
            break
    return sexes


def _by_codes(covariates: Covariates) -> list[np.ndarray]:
    """For each covariate of sex, 1 and −1 for its two values."""
    candidates = []
    for name, values in zip(covariates.names, covariates.values, strict=True):
        levels, counts = np.unique(values, return_counts=True)
        if _COVARIATE.fullmatch(name) and 2 <= len(levels) <= 3:
            one, other = levels[np.argsort(counts)[-2:]]  # a third is a code for "unknown"
            candidates.append((values == one).astype(int) - (values == other))
    return candidates


def _oriented(
    candidates: list[np.ndarray], rows: np.ndarray, by_genotypes: np.ndarray
) -> np.ndarray:
    """Codes differ between studies, so the other sources say which value is male."""
    maleness = by_genotypes if has_both(by_genotypes) else _ranks(rows).sum(axis=0)
    best, agreement = np.zeros(len(maleness), int), 0.0
    for sexes in candidates:
        product = float((sexes - sexes.mean()) @ maleness)
        if abs(product) > agreement:
            best, agreement = sexes * int(np.sign(product)), abs(product)
    return best


def _ranks(rows: np.ndarray) -> np.ndarray:
    """Centred on 0, which a missing value gets."""
    ranks = pd.DataFrame(rows.T).rank()
    return (ranks - ranks.mean()).fillna(0).to_numpy(float).T


def _split_by_genes(rows: np.ndarray) -> np.ndarray:
    """The sexes by the two genes that best agree on who lies below some cut; or all unknown."""
    samples = rows.shape[1]
    lots = np.random.default_rng(0).random(rows.shape)  # so that ties never look like agreement
    places = np.lexsort((lots, _ranks(rows))).argsort(axis=1)
    females = np.arange(1, samples + 1)  # for each cut
    rarer = np.minimum(females, samples - females)
    allowed = rarer >= max(_FEWEST_OF_EACH, _RARER_SEX * samples)
    sexes, best = np.zeros(samples, int), _SAME_SPLIT
    for one, other in combinations(places, 2):
        below_in_both = np.cumsum(np.bincount(np.maximum(one, other), minlength=samples))
        shared = np.where(allowed, 1 - (females - below_in_both) / np.maximum(rarer, 1), 0)
        if shared.max() > best:
            best, cut = shared.max(), shared.argmax()
            sexes = MALE * (np.minimum(one, other) > cut) + FEMALE * (np.maximum(one, other) <= cut)
    return sexes


def _by_expression(rows: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Rank-normalising closes the gap between the sexes, so each gene's cut is learned."""
    if not len(rows) or not has_both(expected):
        return np.zeros(len(expected), int)
    votes = np.array([_votes(row, expected) for row in rows])
    lead = votes.sum(axis=0)
    is_clear = np.abs(lead) >= _LEAST_LEAD * votes.any(axis=1).sum()
    return np.sign(lead) * is_clear


def _votes(values: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """One gene's. Its cut is the one that agrees best with the sexes expected."""
    present = np.flatnonzero(~np.isnan(values))
    order = present[np.argsort(values[present], kind="stable")]
    ordered = values[order]
    gaps = np.flatnonzero(np.diff(ordered) > 0)
    votes = np.zeros(len(values), int)
    if not len(gaps):
        return votes
    males_below = np.cumsum(expected[order])[gaps]  # less the females
    best = gaps[males_below == males_below.min()]
    sides = np.where(values > ordered[best[0]], MALE, FEMALE)
    for sex in (MALE, FEMALE):
        own = present[expected[present] == sex]
        if not len(own) or np.mean(sides[own] == sex) < _TELLING:
            return votes
    # The more samples lie on the wrong side, the more the sexes may overlap around the cut.
    wrong = np.count_nonzero(sides[present] == -expected[present])
    margin = wrong + int(_DOUBTFUL_SHARE * len(order))
    votes[values <= ordered[max(0, best[0] - margin)]] = FEMALE
    votes[values >= ordered[min(len(order) - 1, best[-1] + 1 + margin)]] = MALE
    return votes
