"""Which samples the ids of a `--kinship` file mean, and an account of those that mean none."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from plainqtl.errors import InputError, some
from plainqtl.fitting.design import Design
from plainqtl.runtime.log import log
from plainqtl.tables.kinship_files import KinshipFile
from plainqtl.tables.samples import near_match, no_overlap


def samples_by(names: list[str]) -> dict[str, list[int]]:
    samples_of: dict[str, list[int]] = {}
    for sample, name in enumerate(names):
        samples_of.setdefault(name, []).append(sample)
    return samples_of


def samples_in(
    file: KinshipFile, design: Design, path: Path, genotyped: Sequence[str]
) -> list[list[int]]:
    """For each of the file's people. It may name donors or samples, and donors as FID_IID."""
    spellings = [file.people]
    if file.families:
        spellings.append([f"{x}_{y}" for x, y in zip(file.families, file.people, strict=True)])
    as_donors, as_samples = (
        max(([samples_of.get(name, []) for name in names] for names in spellings), key=_matched)
        for samples_of in (samples_by(design.donors), samples_by(design.sample_ids))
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
    if file.lists_everyone and not counts:
        raise no_overlap("the cohort", design.donors, str(path), file.people)
    if twice := [design.donors[sample] for sample, count in counts.items() if count > 1]:
        raise InputError(f"{path} has two people with the id {twice[0]}. Keep only the right one.")
    absent = sorted({donor for sample, donor in enumerate(design.donors) if sample not in counts})
    if absent and file.lists_everyone:
        raise InputError(
            f"{path} lacks {len(absent)} donors of the cohort: {some(absent)}. Add them, leave "
            "them out with --samples, or give --kinship auto."
        )
    if file.people and not file.lists_everyone:
        _account_for_list(file, samples, _strangers(spellings, design, genotyped), design, path)
    return samples


def _strangers(spellings: list[list[str]], design: Design, genotyped: Sequence[str]) -> list[str]:
    """The ids that no input has. Others' are no fault: a list may serve several tissues."""
    provenance = design.provenance
    known = {*genotyped, *design.donors, *design.sample_ids}
    known.update(provenance.sample_map, provenance.sample_map.values())
    known.update(*provenance.samples["left_out"].values())
    return [names[0] for names in zip(*spellings, strict=True) if known.isdisjoint(names)]


def _account_for_list(
    file: KinshipFile, samples: list[list[int]], strangers: list[str], design: Design, path: Path
) -> None:
    """A list may leave people out, so a misspelt id would lose its pairs without a sign."""
    pairs = zip(file.first, file.second, strict=True)
    used = sum(bool(samples[one] and samples[other]) for one, other in pairs)
    account = (
        f"{path}: {sum(map(bool, samples)):,} of its {len(samples):,} ids are in the cohort, and "
        f"{used:,} of its {len(file.first):,} pairs of relatives are used."
    )
    hint = near_match(strangers, [*design.donors, *design.sample_ids])
    if hint or 2 * len(strangers) > len(samples):
        log.warning(
            f"{account} No other input has {some(strangers)}. If these are the cohort's, their "
            f"relatives are missed, and p-values are too small.{hint}"
        )
    else:
        log.info(account)


def _matched(samples: list[list[int]]) -> int:
    return len({sample for own in samples for sample in own})


def _have_other_donors(as_samples: list[list[int]], as_donors: list[list[int]]) -> bool:
    """Whether some id is both a sample's, and the donor's of other samples only."""
    both = zip(as_samples, as_donors, strict=True)
    return any(own and others and own[0] not in others for own, others in both)
