"""`--kinship`: find which of a design's samples are relatives, or come from one donor."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import numpy as np

from plainqtl.chromosomes import autosomes, canonical, match_chromosomes, natural_key
from plainqtl.errors import InputError, some
from plainqtl.fitting.design import Design
from plainqtl.fitting.genes import Genes
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.stats.king import estimate_kinship
from plainqtl.stats.kinship import DUPLICATE_FROM, LEAST_KINSHIP, ONE_PERSON, Kinship, Source
from plainqtl.tables.kinship_files import KinshipFile, read_kinship
from plainqtl.tables.samples import no_overlap
from plainqtl.variants.sampling import sample_calls

_Pairs = dict[tuple[int, int], float]  # the kinship of two samples, the lower number first

_MOST_CONTIGS = 100
_BEYOND_LAST_GENE = 1_000_000
_SECOND_DEGREE = 0.125
_DIGITS = 4  # of a coefficient, so that files of other precisions give the same results


def with_kinship(
    design: Design, asked: str | Path, genotypes: Genotypes | None, pool: Pool
) -> Design:
    """`asked` is the value of the option. Only relatives change the design's identity."""
    if isinstance(asked, Path):
        kinship = _from_file(asked, design)
    elif asked == "none":
        kinship = Kinship(len(design.samples), "none")
        _warn_of_ignored_donors(design)
    elif genotypes is None:
        log.info("Without --genotypes, relatives are looked for when the variants are tested.")
        kinship = Kinship(len(design.samples), "unknown")
    else:
        kinship = find_kinship(design, genotypes, pool)
    identity = digest(design.identity, kinship.identity) if len(kinship) else design.identity
    return replace(design, identity=identity, kinship=kinship)


def with_late_kinship(design: Design, genotypes: Genotypes, pool: Pool, regional: bool) -> Design:
    """For a scan, if its fit was made without the genotypes. A `regional` one has `--region`."""
    if regional and len(genotypes.contigs) == 1 < len(design.genes.chromosome_names):
        return replace(design, kinship=_for_one_of_many_files(design, genotypes, pool))
    kinship = find_kinship(design, genotypes, pool)
    if len(kinship):
        log.warning(
            "The cohort has relatives, and its fit was made without --genotypes, so each job has "
            "to find them, and all jobs need the same genotype files. To find them once, give "
            "--genotypes or --kinship to `fit-covariates`."
        )
    return replace(design, kinship=kinship)


def _for_one_of_many_files(design: Design, genotypes: Genotypes, pool: Pool) -> Kinship:
    """Each chromosome would give another estimate, and the jobs could not be joined."""
    advice = "make the fit with --genotypes (all the files), or with --kinship FILE."
    pairs, _ = _estimated(design, genotypes, pool)
    if pairs:
        log.warning(
            "The cohort has relatives, and the tests do NOT allow for them, so p-values are too "
            f"small. Each job has only its own chromosome to estimate kinship from: {advice}"
        )
    else:
        log.info("One chromosome cannot show all relatives. If there may be some, %s", advice)
    return _described({}, design, "none", ONE_PERSON)


def _estimated(design: Design, genotypes: Genotypes, pool: Pool) -> tuple[_Pairs, float]:
    """The pairs of samples of different donors, and the least kinship that could be seen."""
    samples_of = _samples_by(design.donors)
    donors = sorted(samples_of)
    by_contig = sample_calls(genotypes, _contig_lengths(design.genes, genotypes), donors, pool)
    found, least = estimate_kinship(by_contig, pool)
    return _between([samples_of[donor] for donor in donors], *found), least


def find_kinship(design: Design, genotypes: Genotypes, pool: Pool) -> Kinship:
    pairs, least = _estimated(design, genotypes, pool)
    if least > _SECOND_DEGREE:
        seen = "none can be seen" if least > ONE_PERSON else f"kinship below {least:.2f} is missed"
        say = log.warning if pairs else log.info
        say(
            f"The genotypes cover too little of the genome to show all relatives: {seen}. If there "
            "may be some, give all chromosomes, or --kinship FILE."
        )
    return _described(pairs, design, "genotypes", min(least, ONE_PERSON))


def _contig_lengths(genes: Genes, genotypes: Genotypes) -> dict[str, int]:
    """The autosomes in natural order, each as long as its genes show it to be."""
    ends = genes.table.end.groupby(genes.chromosome_codes).max() + _BEYOND_LAST_GENE
    names = genes.chromosome_names
    contig_of = match_chromosomes(names, genotypes.contigs)
    known = {contig_of[names[code]]: end for code, end in ends.items() if names[code] in contig_of}
    lengths = {
        contig: int(known.get(contig, ends.max()))
        for contig in sorted(autosomes(names, genotypes.contigs), key=natural_key)
        if contig in known or canonical(contig).isdecimal()
    }
    longest = sorted(lengths, key=lambda contig: -lengths[contig])[:_MOST_CONTIGS]
    return {contig: length for contig, length in lengths.items() if contig in longest}


def _samples_by(names: list[str]) -> dict[str, list[int]]:
    samples_of: dict[str, list[int]] = {}
    for sample, name in enumerate(names):
        samples_of.setdefault(name, []).append(sample)
    return samples_of


def _between(
    samples: list[list[int]], first: np.ndarray, second: np.ndarray, coefficients: np.ndarray
) -> _Pairs:
    """From pairs of people, each of whom has those `samples`."""
    return {
        (min(i, j), max(i, j)): min(round(float(coefficient), _DIGITS), ONE_PERSON)
        for one, other, coefficient in zip(first, second, coefficients, strict=True)
        for i, j in product(samples[one], samples[other])
    }


def _from_file(path: Path, design: Design) -> Kinship:
    pairs: _Pairs = {}
    for file in read_kinship(path):
        samples = _samples_in(file, design, path)
        pairs |= _between(samples, file.first, file.second, file.coefficients)
    return _described(pairs, design, "file", LEAST_KINSHIP)


def _samples_in(file: KinshipFile, design: Design, path: Path) -> list[list[int]]:
    """For each of the file's people. It may name donors or samples, and donors as FID_IID."""
    spellings = [file.people]
    if file.families:
        spellings.append([f"{x}_{y}" for x, y in zip(file.families, file.people, strict=True)])
    as_donors, as_samples = (
        max(([samples_of.get(name, []) for name in names] for names in spellings), key=_matched)
        for samples_of in (_samples_by(design.donors), _samples_by(design.sample_ids))
    )
    samples = max(as_donors, as_samples, key=_matched)
    if file.names_samples and _matched(as_samples) >= _matched(as_donors):
        samples = as_samples
        if _have_other_donors(as_samples, as_donors):
            raise InputError(
                f"{path} names samples to which --sample-map gives each other's donors, so it is "
                "unclear whom it means. Use --kinship auto, or list the donors under IID1 and IID2."
            )
    counts = Counter(sample for own in samples for sample in own)
    if file.people and not counts:
        strangers = no_overlap("the cohort", design.donors, str(path), file.people)
        if file.lists_everyone:
            raise strangers
        log.warning("None of the pairs in %s is used. %s", path, " ".join(str(strangers).split()))
    if twice := [design.donors[sample] for sample, count in counts.items() if count > 1]:
        raise InputError(f"{path} has two people with the id {twice[0]}. Keep only the right one.")
    absent = sorted({donor for sample, donor in enumerate(design.donors) if sample not in counts})
    if absent and file.lists_everyone:
        raise InputError(
            f"{path} lacks {len(absent)} donors of the cohort: {some(absent)}. Add them, leave "
            "them out with --samples, or give --kinship auto."
        )
    return samples


def _matched(samples: list[list[int]]) -> int:
    return len({sample for own in samples for sample in own})


def _have_other_donors(as_samples: list[list[int]], as_donors: list[list[int]]) -> bool:
    """Whether some id is both a sample's, and the donor's of other samples only."""
    both = zip(as_samples, as_donors, strict=True)
    return any(own and others and own[0] not in others for own, others in both)


def _described(pairs: _Pairs, design: Design, source: Source, least: float) -> Kinship:
    """With the samples of each donor added, and with an account in the log."""
    donors = design.donors
    repeated = [own for own in _samples_by(donors).values() if len(own) > 1]
    between = {(donors[i], donors[j]): value for (i, j), value in pairs.items()}
    between = {names: value for names, value in between.items() if names[0] != names[1]}
    pairs = pairs | {pair: ONE_PERSON for own in repeated for pair in combinations(own, 2)}
    if not pairs:
        if source != "none":
            log.info("No relatives were found.")
        return Kinship(len(donors), source, least=least)
    duplicates = sum(value >= DUPLICATE_FROM for value in between.values())
    counts = {
        "pairs of relatives": len(between) - duplicates,
        "pairs with the same genotypes": duplicates,
        "donors with several samples": len(repeated),
    }
    account = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    log.info("The tests allow for %s.", account)
    ordered = sorted(pairs)
    first, second = np.array(ordered, np.int64).T
    coefficients = np.array([pairs[pair] for pair in ordered])
    return Kinship(len(donors), source, first, second, coefficients, least)


def _warn_of_ignored_donors(design: Design) -> None:
    repeated = [donor for donor, own in _samples_by(design.donors).items() if len(own) > 1]
    if repeated:
        log.warning(
            f"--kinship none takes every sample for another person, but {len(repeated)} donors "
            f"have several: {some(repeated)}. P-values will be too small. Use --kinship auto."
        )
