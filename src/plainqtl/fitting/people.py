"""How many people a study has. Only they bring genotypes, however many samples each gave."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plainqtl.errors import InputError
from plainqtl.fitting.design import Design
from plainqtl.limits import FEWEST_DEGREES_OF_FREEDOM
from plainqtl.runtime.log import log
from plainqtl.stats.kinship import DUPLICATE_FROM, Kinship

FEW_PEOPLE = 20
NO_DONOR_COVARIATE = (
    "If a covariate names the donor, leave it out with --exclude-covariates: --kinship auto "
    "allows for repeated donors and relatives."
)
_ROUNDING = 1e-6


def people_of(donors: Sequence[str], kinship: Kinship) -> np.ndarray:
    """A number for each sample, which those of one donor or with the same genotypes share."""
    names, donor = np.unique(donors, return_inverse=True)
    same = kinship.coefficients >= DUPLICATE_FROM
    ends = donor[kinship.first[same]], donor[kinship.second[same]]
    links = sparse.csr_array((np.ones(same.sum()), ends), (len(names), len(names)))
    return connected_components(links, directed=False)[1][donor]


def count_people(donors: Sequence[str], kinship: Kinship) -> int:
    return int(people_of(donors, kinship).max()) + 1


def require_enough_people(design: Design) -> None:
    """Where each sample is another person's, the checks of the samples' number have done this."""
    person = people_of(design.donors, design.kinship)
    samples, people = len(person), int(person.max()) + 1
    if people == samples:
        return
    account = f"The {samples:,} samples come from only {people:,} people"
    covariates = _covariates_of_people(design.basis, person)
    if people - covariates - design.settings.genotype_pcs - 2 < FEWEST_DEGREES_OF_FREEDOM:
        if covariates >= people - 1 > 0:
            raise InputError(
                f"{account}, and the covariates tell all of them apart, so they explain every "
                f"variant and nothing can be tested. {NO_DONOR_COVARIATE}"
            )
        raise InputError(
            f"{account}, who with {covariates + design.settings.genotype_pcs} covariates of "
            f"theirs leave fewer than {FEWEST_DEGREES_OF_FREEDOM} degrees of freedom. Use more "
            "donors or fewer covariates."
        )
    if people < FEW_PEOPLE:
        log.warning(
            f"{account}. With fewer than {FEW_PEOPLE}, a variant can hardly be told from anything "
            "else that sets a donor apart, so p-values may be far too small and many eGenes false. "
            "Add donors, or keep one sample of each with --samples."
        )


def _covariates_of_people(basis: np.ndarray, person: np.ndarray) -> int:
    """The directions of the covariates, without the intercept, that vary within nobody."""
    sums = np.array([np.bincount(person, weights=row) for row in basis])
    between = np.linalg.svd(sums / np.sqrt(np.bincount(person)), compute_uv=False)
    return int(np.count_nonzero(between > 1 - _ROUNDING)) - 1
