"""The format's version, and how the record of an older file is brought up to date.

New columns need nothing here: `rows.conformed` gives an older table nulls in them.
"""

from typing import Any

from plainqtl.stats.kinship import NO_RELATIVES
from plainqtl.store.record import FIT_STEP, RELATIVES

FORMAT_VERSION = 2
FIRST_SEALED = 2  # from this version on, a footer has a checksum

# For each step, the settings that were added after its files were first released, each with the
# value that describes how the older files were made. That need not be today's default.
ADDED_SETTINGS: dict[str, dict[str, Any]] = {
    FIT_STEP: {"kinship": "none", "imputed_slopes": "shrunk"},
    "variants": {"pass_only": False, RELATIVES: NO_RELATIVES},
    "null": {"prior": "none", "decoys": "own-precision", "null_sharing": "none"},
    "interaction_pairs": {"interaction_null_fit": "joint"},
    "independent": {"per_phenotype": True},
}

# The first files do not say which step a setting belongs to. A file has a step if it has the first
# of the step's settings; all other settings are the fit's.
_FIRST_STEPS = {
    "variants": ["window", "maf", "min_ma_samples", "min_call_rate", "genotype_field"],
    "null": ["null", "null_samples", "null_fit", "seed", "null_of_atypical_genes"],
    "interaction_pairs": ["interaction", "interaction_maf", "interaction_null_samples", "seed"],
    "fdr": ["fdr"],
}


def upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """A stored record's JSON, as this release would have written it."""
    settings = dict(content["settings"])
    steps = dict(content.get("steps") or _first_steps(content))
    for step, names in steps.items():
        is_evaluation = step == FIT_STEP and "fit_seed" not in names  # it has no fit
        added = {} if is_evaluation else ADDED_SETTINGS.get(step, {})
        absent = {name: value for name, value in added.items() if name not in names}
        steps[step] = [*names, *absent]
        settings = settings | {name: settings.get(name, value) for name, value in absent.items()}
    return content | {"settings": settings, "steps": steps}


def _first_steps(content: dict[str, Any]) -> dict[str, list[str]]:
    settings = content["settings"]
    later = {
        step: [name for name in names if name in settings]
        for step, names in _FIRST_STEPS.items()
        if names[0] in settings
    }
    if content["kind"] == "pairs" or "fdr" in settings:
        later["pairs"] = []  # a step, though it had no settings of its own
    if content["kind"] == "independent":
        later["independent"] = []
    claimed = {name for names in later.values() for name in names}
    return {FIT_STEP: [name for name in settings if name not in claimed]} | later
