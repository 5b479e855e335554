"""The `--sample-map` and `--samples` files that would mend what the checks found."""

from collections.abc import Sequence
from pathlib import Path

from plainqtl.analyses.samples.records import MATCH, MISMATCH, SampleCheck

MAP_FILE = "mended_sample_map.tsv"
LIST_FILE = "mended_samples.txt"
_NO_DONOR = "."


def mended_donors(
    samples: Sequence[SampleCheck], copies: list[list[int]], heed_sex: bool
) -> list[str | None]:
    """Each sample's donor, or None if it is best left out. Of each set of `copies`, one stays."""
    donors = [_mended_donor(sample, heed_sex) for sample in samples]
    for members in copies:
        kept = _original([i for i in members if donors[i]], samples, donors)
        for sample in set(members) - {kept}:
            donors[sample] = None
    return donors


def _original(
    copies: list[int], samples: Sequence[SampleCheck], donors: list[str | None]
) -> int | None:
    """The copy that has the right label. None if it cannot be told whose the RNA is."""
    if matches := [i for i in copies if samples[i].identity == MATCH]:
        return max(matches, key=lambda i: samples[i].log10_odds_own or 0)
    candidates = [i for i in copies if donors[i] == samples[i].donor_id] or copies
    return candidates[0] if len({donors[i] for i in candidates}) == 1 else None


def _mended_donor(sample: SampleCheck, heed_sex: bool) -> str | None:
    if sample.outlier:
        return None
    if sample.identity == MISMATCH:
        return sample.best_donor
    if heed_sex and sample.sex_check == MISMATCH and sample.identity != MATCH:
        rna_agrees = sample.sex_by_expression == sample.sex_by_genotypes
        return sample.donor_id if rna_agrees else sample.best_donor
    return sample.donor_id


def needs_mending(samples: Sequence[SampleCheck], donors: Sequence[str | None]) -> bool:
    return [sample.donor_id for sample in samples] != list(donors)


def write_mending(
    folder: Path, samples: Sequence[SampleCheck], donors: Sequence[str | None]
) -> None:
    """Both files name every sample that stays, so they replace any that the run was given."""
    if not needs_mending(samples, donors):
        return
    kept = {sample.sample_id: donor for sample, donor in zip(samples, donors, strict=True) if donor}
    # A sample that goes must not keep an id that now means another sample's donor.
    displaced = ({sample.sample_id for sample in samples} - kept.keys()) & set(kept.values())
    partners = kept | dict.fromkeys(sorted(displaced), _NO_DONOR)
    pairs = [f"{name}\t{donor}\n" for name, donor in partners.items()]
    (folder / MAP_FILE).write_text("".join(["sample_id\tdonor_id\n", *pairs]), "utf-8")
    (folder / LIST_FILE).write_text("".join(f"{name}\n" for name in kept), "utf-8")
