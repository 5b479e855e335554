"""`--kinship`: find which of a design's samples are relatives, or come from one donor."""

from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import numpy as np

from plainqtl.chromosomes import autosomes, canonical, match_chromosomes, natural_key
from plainqtl.errors import some
from plainqtl.fitting.design import Design
from plainqtl.fitting.genes import Genes
from plainqtl.fitting.kinship_ids import samples_by, samples_in
from plainqtl.fitting.people import require_enough_people
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.stats.king import estimate_kinship
from plainqtl.stats.kinship import DUPLICATE_FROM, LEAST_KINSHIP, ONE_PERSON, Kinship, Source
from plainqtl.tables.kinship_files import read_kinship
from plainqtl.variants.sampling import sample_calls

_Pairs = dict[tuple[int, int], float]  # the kinship of two samples, the lower number first

_MOST_CONTIGS = 100
_BEYOND_LAST_GENE = 1_000_000
_SECOND_DEGREE = 0.125
_MANY_TWINS = 5  # pairs of donors in a list
_DIGITS = 4  # of a coefficient, so that files of other precisions give the same results


def with_kinship(
    design: Design, asked: str | Path, genotypes: Genotypes | None, pool: Pool
) -> Design:
    """`asked` is the value of the option. Only relatives change the design's identity."""
    if isinstance(asked, Path):
        kinship = _from_file(asked, design, genotypes)
    elif asked == "none":
        kinship = Kinship(len(design.samples), "none")
        _warn_of_ignored_donors(design)
    elif genotypes is None:
        log.info("Without --genotypes, relatives are looked for when the variants are tested.")
        kinship = Kinship(len(design.samples), "unknown")
    else:
        kinship = find_kinship(design, genotypes, pool)
    identity = digest(design.identity, kinship.identity) if len(kinship) else design.identity
    design = replace(design, identity=identity, kinship=kinship)
    require_enough_people(design)
    return design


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
    design = replace(design, kinship=kinship)
    require_enough_people(design)
    return design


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
    samples_of = samples_by(design.donors)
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


def _between(
    samples: list[list[int]], first: np.ndarray, second: np.ndarray, coefficients: np.ndarray
) -> _Pairs:
    """From pairs of people, each of whom has those `samples`."""
    return {
        (min(i, j), max(i, j)): min(round(float(coefficient), _DIGITS), ONE_PERSON)
        for one, other, coefficient in zip(first, second, coefficients, strict=True)
        for i, j in product(samples[one], samples[other])
    }


def _from_file(path: Path, design: Design, genotypes: Genotypes | None) -> Kinship:
    pairs: _Pairs = {}
    for file in read_kinship(path):
        samples = samples_in(file, design, path, genotypes.samples if genotypes else ())
        own_pairs = _between(samples, file.first, file.second, file.coefficients)
        if not file.lists_everyone and not file.names_samples:
            _warn_of_doubled_scale(own_pairs, design.donors, path)
        pairs |= own_pairs
    return _described(pairs, design, "file", LEAST_KINSHIP)


def _warn_of_doubled_scale(pairs: _Pairs, donors: list[str], path: Path) -> None:
    """A list has no diagonal to show its scale."""
    same = [(donors[i], donors[j]) for (i, j), value in pairs.items() if value >= DUPLICATE_FROM]
    twins = sorted({" and ".join(sorted(pair)) for pair in same if pair[0] != pair[1]})
    if len(twins) >= _MANY_TWINS:
        log.warning(
            f"{path} gives {len(twins):,} pairs of different donors a kinship near 0.5, which "
            f"makes them one person or identical twins: {some(twins, 3)}. If they are siblings, or "
            "parents and children, the list holds relationships: halve its values."
        )


def _described(pairs: _Pairs, design: Design, source: Source, least: float) -> Kinship:
    """With the samples of each donor added, and with an account in the log."""
    donors = design.donors
    repeated = [own for own in samples_by(donors).values() if len(own) > 1]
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
    repeated = [donor for donor, own in samples_by(design.donors).items() if len(own) > 1]
    if repeated:
        log.warning(
            f"--kinship none takes every sample for another person, but {len(repeated)} donors "
            f"have several: {some(repeated)}. P-values will be too small. Use --kinship auto."
        )
