"""The warnings of the sample checks."""

from collections.abc import Sequence

from plainqtl.analyses.samples.checking import Checked
from plainqtl.analyses.samples.mending import LIST_FILE, MAP_FILE
from plainqtl.analyses.samples.records import MISMATCH, SAMPLES
from plainqtl.analyses.samples.sex import has_both
from plainqtl.errors import some
from plainqtl.runtime.log import log


def warn_about_samples(checked: Checked) -> None:
    _warn_of_bad_fits(checked)
    _warn_of_mismatches(checked)
    _warn_of_copies(checked)
    _warn_of_sexes(checked)
    _warn_of_unadjusted_sex(checked)


def _warn_of_bad_fits(checked: Checked) -> None:
    bad = checked.bad_fits
    if not bad.are_too_many:
        return
    names = [checked.samples[i].sample_id for i in bad.samples]
    log.warning(
        f"Many labels look wrong: {_samples(names)} of {bad.judged:,} fit their own donors badly, "
        f"where eQTLs of this strength allow about {bad.expected:.0f}: {some(names)}. Wrong labels "
        "weaken the eQTLs, so the checks cannot name them all. Look for a slipped sample sheet or "
        f"plate: put {SAMPLES.file} in its order, and find where log10_odds_own falls. "
        "--sample-map corrects the labels."
    )


def _warn_of_mismatches(checked: Checked) -> None:
    mismatches = [
        f"{sample.sample_id} (fits {sample.best_donor or 'nobody'})"
        for sample in checked.samples
        if sample.identity == MISMATCH
    ]
    if mismatches:
        log.warning(
            f"The RNA of {_samples(mismatches)} does not fit the donor's genotypes: "
            f"{some(mismatches)}. Labels may be mixed up. Nothing was changed: --sample-map "
            f"{MAP_FILE} and --samples {LIST_FILE}, from the results folder, would mend it. With "
            "covariates, add --covariate-ids genotypes if they describe the donors, or "
            "--covariate-ids expression if they describe the RNA."
        )


def _warn_of_copies(checked: Checked) -> None:
    sets = [
        " = ".join(checked.samples[i].sample_id for i in copies) for copies in checked.new_copies
    ]
    if sets:
        log.warning(
            f"Some samples are duplicates, with nearly the same expression: {some(sets)}. "
            f"--samples {LIST_FILE}, from the results folder, keeps the one that fits its donor. "
            "If they are one donor's, say so in --sample-map."
        )


def _warn_of_sexes(checked: Checked) -> None:
    sexes = checked.sexes
    if checked.sex_genes_disagree:
        source = "the genotypes on X" if sexes.by_genotypes.any() else "the covariate of sex"
        log.warning(
            f"The sex genes (XIST or those on Y) do not follow {source}. Many samples' labels or "
            "sexes may be wrong, as when a table was sorted without its ids: check both against "
            "your records. If sex was regressed out of the expression, there is nothing to mend."
        )
    conflicts = [sample.sample_id for sample in checked.samples if sample.sex_check == MISMATCH]
    if sexes.is_inverted:
        log.warning(
            "The covariate of sex looks inverted: most samples that it calls male are female by "
            "their expression or their genotypes on X, and the reverse. Exchange its two values, "
            "and check the samples again."
        )
    elif conflicts:
        log.warning(
            f"The sex of {_samples(conflicts)} differs between the expression, the covariates "
            f"and the genotypes on X: {some(conflicts)}. A label or a covariate may be wrong; "
            f"{SAMPLES.file} has the sex by each."
        )


def _warn_of_unadjusted_sex(checked: Checked) -> None:
    sexes = checked.sexes
    if has_both(sexes.by_genotypes) and not sexes.by_covariate.any():
        log.warning(
            "The genotypes on X show both sexes, and no covariate is called sex. Genes that "
            "differ between the sexes can then get false eQTLs in the pseudo-autosomal regions. "
            f"Add that covariate: {SAMPLES.file} has it, as sex_by_genotypes."
        )


def _samples(names: Sequence[str]) -> str:
    return "1 sample" if len(names) == 1 else f"{len(names):,} samples"
