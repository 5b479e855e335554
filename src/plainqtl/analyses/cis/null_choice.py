"""Which null a study gets, and which of its genes get permutations in place of decoys."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plainqtl.analyses.cis.settings import NO_SHARING, SHARING_RULE, NullSettings
from plainqtl.analyses.protocol import Study
from plainqtl.errors import InputError, UsageError, some
from plainqtl.fitting.design import ATYPICAL_SHARE, Design
from plainqtl.fitting.genes import FEWEST_OTHER_GENES
from plainqtl.runtime.log import log
from plainqtl.settings import AUTO, SeedSettings

FEWEST_DECOYS = 100
_MOST_SAMPLES_WITH_TEMPLATES = 10_000  # each template's permutations then take 0.8 GB


@dataclass(frozen=True)
class NullChoice:
    settings: NullSettings  # whose `null` is not "auto"
    seed: int
    apart: np.ndarray  # [genes] these get permutations, and are no other gene's decoys
    null_of_atypical_genes: str | None = None  # only if there are any, and decoys are used
    derives_groups: bool = False  # a group's null comes from its members', not from permutations
    uses_templates: bool = False  # the genes `apart` share the permutations of tied templates

    def record(self) -> dict[str, Any]:
        values = self.settings.record() | {"seed": self.seed}
        shares = self.derives_groups or self.uses_templates
        values["null_sharing"] = SHARING_RULE if shares else NO_SHARING
        if self.null_of_atypical_genes:
            values["null_of_atypical_genes"] = self.null_of_atypical_genes
        return values


def choose_null(study: Study) -> NullChoice:
    design = study.design
    asked = study.options[NullSettings]
    if asked.null_samples < FEWEST_DECOYS:
        log.warning("With only %d null samples, gene p-values are imprecise.", asked.null_samples)
    if asked.null == "raw-permutation":
        _check_raw_permutations(design)
    if asked.null == "interchrom":
        _check_decoys(study)
    settings = _automatic(asked, design) if asked.null == AUTO else asked
    choice = NullChoice(
        settings,
        study.options[SeedSettings].seed,
        apart=np.zeros(len(design.genes), bool),
        derives_groups=design.genes.grouped and settings.null == "interchrom",
    )
    if len(design.kinship):
        _warn_of_relatives(settings.null)
    if settings.null == "interchrom" and study.options.given("null_samples"):
        _warn_of_fewer_decoys(design, asked.null_samples)
    if settings.null != "interchrom" or not design.atypical.any():
        return choice
    if asked.null == AUTO:
        _warn_of_atypical(design, "They are calibrated by permutations")
        fit_in_memory = len(design.samples) <= _MOST_SAMPLES_WITH_TEMPLATES
        return replace(
            choice,
            apart=design.atypical,
            null_of_atypical_genes="permutation",
            uses_templates=fit_in_memory and not len(design.kinship),  # they know no families
        )
    _warn_of_atypical(design, "Their p-values can be far too small: use --null auto")
    return replace(choice, null_of_atypical_genes=asked.null)


def _automatic(asked: NullSettings, design: Design) -> NullSettings:
    others = design.genes.fewest_on_other_chromosomes(design.genes.usable & ~design.atypical)
    if others >= FEWEST_OTHER_GENES:
        return replace(asked, null="interchrom")
    log.warning(
        "Using --null permutation: decoys are genes on other chromosomes, without heavy ties or "
        f"gaps, and one chromosome leaves only {others} of them ({FEWEST_OTHER_GENES} are needed)."
    )
    return replace(asked, null="permutation")


def _check_raw_permutations(design: Design) -> None:
    if not design.settings.fixed:
        raise UsageError(
            "--null raw-permutation needs a fixed model such as none or pca, and the model is "
            f"{design.settings.model}. Use --null permutation."
        )
    if design.settings.model != "none":
        log.warning(
            "--null raw-permutation is liberal after fitted factors, with few samples and rare "
            "variants. Use it only to repeat other tools' results."
        )


def _warn_of_relatives(null: str) -> None:
    if null == "raw-permutation":
        log.warning(
            "--null raw-permutation is INVALID with relatives or repeated donors, which this "
            "cohort has: it shuffles samples as if all were strangers, so do not trust the eGenes. "
            "Use --null auto. To repeat another tool's results, faults and all, add --kinship none."
        )
    if null == "permutation":
        log.warning(
            "With relatives, permutations can only imitate what families share. Decoys have it, "
            "and are the safer null: they need the expression of all chromosomes, and --null auto."
        )


def _check_decoys(study: Study) -> None:
    genes = study.design.genes
    scanned = sorted(set(genes.chromosome_codes[study.genes]).intersection(study.contigs))
    if not scanned:
        return
    on_own = np.bincount(genes.chromosome_codes, weights=genes.usable)
    richest = scanned[int(np.argmax(on_own[scanned]))]
    fewest = int(on_own.sum() - on_own[richest])
    if fewest < FEWEST_DECOYS:
        raise InputError(
            f"--null interchrom needs at least {FEWEST_DECOYS} genes on other chromosomes as "
            f"decoys, and chromosome {genes.chromosome_names[richest]} has {fewest}. Give the "
            "expression of all chromosomes, or use --null permutation."
        )
    if fewest < FEWEST_OTHER_GENES:
        log.warning(
            "With fewer than %d decoys, small gene p-values are imprecise.", FEWEST_OTHER_GENES
        )


def _warn_of_fewer_decoys(design: Design, asked: int) -> None:
    fewest = design.genes.fewest_on_other_chromosomes(design.genes.usable)
    if fewest < asked:
        related = len(design.kinship) or len(set(design.donors)) < len(design.donors)
        more = "" if related else " --null permutation gives as many as are asked for."
        log.warning(
            f"--null-samples {asked:,} is more than there are decoys: some genes get only "
            f"{fewest:,}.{more}"
        )


def _warn_of_atypical(design: Design, outcome: str) -> None:
    names = design.genes.ids[design.atypical]
    log.warning(
        f"{len(names)} genes have heavy ties or gaps (over {ATYPICAL_SHARE:.0%} of their values "
        f"are equal, or imputed), so other genes are poor decoys for them: {some(names)}. "
        f"{outcome}."
    )
