"""The `--sample-map` and `--samples` files that would mend what the checks found."""

from collections.abc import Sequence
from pathlib import Path

from plainqtl.analyses.samples.records import MATCH, MISMATCH, SampleCheck

MAP_FILE = "mended_sample_map.tsv"
LIST_FILE = "mended_samples.txt"
_NO_DONOR = "."


def mended_donor(sample: SampleCheck) -> str | None:
    """None for a sample that is best left out."""
    if sample.outlier:
        return None
    if sample.identity == MISMATCH:
        return sample.best_donor
    if sample.sex_check == MISMATCH and sample.identity != MATCH:
        rna_agrees = sample.sex_by_expression == sample.sex_by_genotypes
        return sample.donor_id if rna_agrees else sample.best_donor
    return sample.donor_id


def needs_mending(samples: Sequence[SampleCheck]) -> bool:
    return any(mended_donor(sample) != sample.donor_id for sample in samples)


def write_mending(folder: Path, samples: Sequence[SampleCheck]) -> None:
    """Both files name every sample that stays, so they replace any that the run was given."""
    if not needs_mending(samples):
        return
    kept = {sample.sample_id: donor for sample in samples if (donor := mended_donor(sample))}
    # A sample that goes must not keep an id that now means another sample's donor.
    displaced = ({sample.sample_id for sample in samples} - kept.keys()) & set(kept.values())
    partners = kept | dict.fromkeys(sorted(displaced), _NO_DONOR)
    pairs = [f"{name}\t{donor}\n" for name, donor in partners.items()]
    (folder / MAP_FILE).write_text("".join(["sample_id\tdonor_id\n", *pairs]), "utf-8")
    (folder / LIST_FILE).write_text("".join(f"{name}\n" for name in kept), "utf-8")
