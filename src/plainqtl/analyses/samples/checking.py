"""All checks of the samples, from the leads of a scan and some genes' values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plainqtl.analyses.samples import sex
from plainqtl.analyses.samples.background import Background
from plainqtl.analyses.samples.components import standardised
from plainqtl.analyses.samples.identity import NOBODY, Identities, RnaFits
from plainqtl.analyses.samples.markers import Markers
from plainqtl.analyses.samples.mending import mended_donors
from plainqtl.analyses.samples.records import MATCH, MISMATCH, UNKNOWN, Relatives, SampleCheck
from plainqtl.analyses.samples.slips import BadFits, find_bad_fits
from plainqtl.fitting.fit import FitHeader
from plainqtl.runtime.pool import Pool
from plainqtl.tables.covariates import Covariates
from plainqtl.tables.samples import positions


class Donors(NamedTuple):
    ids: list[str]
    dosages: np.ndarray  # [markers, donors] codes


@dataclass(frozen=True)
class Material:
    """What the checks work on."""

    header: FitHeader
    background: Background
    markers: Markers
    marker_values: np.ndarray  # [markers, samples] of their genes
    sex_values: np.ndarray  # of the `sex_genes`, NaN where imputed
    covariates: Covariates
    x_stretches: Sequence[bytes]
    spare_donors: Callable[[], Donors] | None = None  # reads those that have no sample


@dataclass(frozen=True)
class Checked:
    samples: list[SampleCheck]
    relatives: list[Relatives]
    markers: int
    shares: np.ndarray  # of the variance, for each component
    searched_all_donors: bool
    bad_fits: BadFits
    sexes: sex.Sexes
    sex_genes_disagree: bool  # with the other sources, in the cohort as a whole
    copies: list[list[int]]  # nearly the same RNA, under the names of several donors
    new_copies: list[list[int]]  # those of which the fit has not warned
    mended: list[str | None]  # each sample's donor in the mending files; None if it is left out


def check(material: Material, pool: Pool) -> Checked:
    header, background = material.header, material.background
    found, donors = _identify(material, pool)
    signs = np.array(list(sex.sex_genes(header.genes).values()), int)
    turned = material.sex_values * signs[:, None]
    sexes = sex.find_sexes(turned, material.covariates, material.x_stretches)
    places = np.full((2, len(header.samples)), np.nan)
    leading = background.components.axes[:2]
    places[: len(leading)] = leading * np.sqrt(len(header.samples))
    samples = [
        SampleCheck(
            sample_id=name,
            donor_id=header.donors[i],
            identity=str(found.verdicts[i]),
            best_donor=None if found.best_donors[i] == NOBODY else donors[found.best_donors[i]],
            outlier=bool(background.oddities.outliers[i]),
            sex_check=_sex_check([source[i] for source in sexes.sources]),
            log10_odds_own=found.own_odds[i] / np.log(10),
            log10_odds_best=found.best_odds[i] / np.log(10),
            sex_by_expression=sex.NAMES[sexes.by_expression[i]],
            sex_by_covariate=sex.NAMES[sexes.by_covariate[i]],
            sex_by_genotypes=sex.NAMES[sexes.by_genotypes[i]],
            pc1=places[0, i],
            pc2=places[1, i],
        )
        for i, name in enumerate(header.sample_ids)
    ]
    known_copies, new_copies = _copies(background, header)
    copies = known_copies + new_copies
    # An adjustment may have taken sex out of the genes, unless they still show it by themselves.
    is_adjusted = (header.provenance.adjusted_input or {}).get("removed_directions")
    should_follow = sex.has_known_gene(header.genes) and not is_adjusted
    genes_can_tell = sexes.by_expression.any() or should_follow
    return Checked(
        samples=samples,
        relatives=_relatives(header),
        markers=len(material.markers),
        shares=background.components.shares,
        searched_all_donors=material.spare_donors is not None,
        bad_fits=find_bad_fits(found, background.oddities.noisy),
        sexes=sexes,
        sex_genes_disagree=bool(sexes.is_unfollowed and genes_can_tell),
        copies=copies,
        new_copies=new_copies,
        mended=mended_donors(samples, copies, heed_sex=not sexes.is_inverted),
    )


def _copies(background: Background, header: FitHeader) -> tuple[list[list[int]], list[list[int]]]:
    """The sets that the fit found, and the others."""
    named = (header.provenance.adjusted_input or {}).get("duplicates", [])
    known = [positions(names, header.sample_ids).tolist() for names in named]
    taken = {sample for copies in known for sample in copies}
    new = [
        copies
        for copies in background.copies
        if taken.isdisjoint(copies) and len({header.donors[i] for i in copies}) > 1
    ]
    return known, new


def _identify(material: Material, pool: Pool) -> tuple[Identities, list[str]]:
    """With the ids of the donors that it numbers."""
    header, background, markers = material.header, material.background, material.markers
    ids = list(dict.fromkeys(header.donors))
    own = positions(header.donors, ids)
    if not len(markers):
        return Identities.unknown(len(own)), ids
    components = background.components
    rows = standardised(material.marker_values, components.basis)
    fits = RnaFits(rows, markers.dosages, components, background.noise)
    dosages = markers.dosages[:, positions(ids, header.donors)]
    found = fits.identify(dosages, own, background.oddities.noisy, pool)
    if material.spare_donors and np.any(found.best_donors == NOBODY):
        spare = material.spare_donors()
        if spare.ids:
            ids += spare.ids
            dosages = np.hstack([dosages, spare.dosages])
            found = fits.identify(dosages, own, background.oddities.noisy, pool)
    return found, ids


def _sex_check(sexes: list[int]) -> str:
    known = [one for one in sexes if one]
    if len(known) < 2:
        return UNKNOWN
    return MATCH if len(set(known)) == 1 else MISMATCH


def _relatives(header: FitHeader) -> list[Relatives]:
    kinship, ids = header.kinship, header.sample_ids
    pairs = zip(kinship.first, kinship.second, kinship.coefficients, strict=True)
    return [Relatives(ids[first], ids[second], float(value)) for first, second, value in pairs]
