"""Check the configuration, and work out each tissue's settings. config.yaml explains the keys."""

import os

from snakemake.exceptions import WorkflowError
from snakemake.logging import logger
from snakemake.utils import validate

DEFAULT_CHUNKS = 10
DEFAULT_RESOURCES = {
    "threads": 2,
    "normalize_mb": 4000,
    "normalize_minutes": 15,
    "fit_mb": 4000,
    "fit_minutes": 15,
    "scan_mb": 4000,
    "scan_minutes": 30,
    "adjust_mb": 4000,
    "adjust_minutes": 15,
    "follow_up_mb": 4000,
    "follow_up_minutes": 30,
}
FOLLOW_UPS = ("fine_map", "fold_change", "predict_weights", "coloc")
FLAGS = tuple(f"{step}_flags" for step in ("normalize", "fit", "scan", "adjust", *FOLLOW_UPS))
ONLY_FOR_COUNTS = ("tpm", "normalize_flags", "fold_change")
COMPANIONS = {
    ".pgen": (".pvar", ".pvar.zst", ".psam", ".bim", ".fam"),
    ".bed": (".bim", ".fam", ".pvar", ".psam"),
    ".bgen": (".sample",),
}


def listed(paths):
    return [paths] if isinstance(paths, str) else list(paths or [])


def genotype_file(name):
    """The .pgen or .bed that a PLINK prefix stands for. Any other name stands for itself."""
    candidates = (name, f"{name}.pgen", f"{name}.bed")
    return next((path for path in candidates if os.path.isfile(path)), name)


def companions(path):
    """The files that are read along with this one, so that a change in them reruns the jobs."""
    stem, suffix = os.path.splitext(path)
    return [stem + other for other in COMPANIONS.get(suffix, ()) if os.path.isfile(stem + other)]


def check_tissue(name, own, tissue):
    if ("expression" in own) == ("counts" in own):
        raise WorkflowError(f"Tissue {name} needs either `expression` or `counts`.")
    if "genotypes" not in tissue:
        raise WorkflowError(f"Tissue {name} needs `genotypes`, of its own or at the top.")
    if "counts" in own and "genes" not in tissue:
        raise WorkflowError(f"Tissue {name} has `counts`, and so needs `genes`, the annotation.")
    for key in ONLY_FOR_COUNTS:
        if own.get(key) and "counts" not in own:
            raise WorkflowError(f"Tissue {name} has `{key}`, which is only for `counts`.")


def settings_of(name, own):
    """A tissue's own values over the general ones, over the defaults."""
    tissue = {"chunks": DEFAULT_CHUNKS} | dict(config) | dict(own)
    check_tissue(name, own, tissue)
    for key in FLAGS:
        tissue[key] = " ".join(part[key] for part in (config, own) if part.get(key))
    tissue["resources"] = DEFAULT_RESOURCES | config.get("resources", {}) | own.get("resources", {})
    tissue["genotypes"] = [genotype_file(path) for path in listed(tissue["genotypes"])]
    tissue["fold_change"] = tissue.get("fold_change") and "counts" in tissue
    exports = tissue.get("export", [])
    tissue["export"] = dict(exports) if isinstance(exports, dict) else dict.fromkeys(exports)
    return tissue


def read_tissues():
    if isinstance(config.get("tissues"), dict):  # YAML reads a name such as 24 as a number
        config["tissues"] = {str(name): own for name, own in config["tissues"].items()}
    validate(config, "config.schema.yaml", set_default=False)
    tissues = {name: settings_of(name, own) for name, own in config["tissues"].items()}
    if config.get("compare") and len(tissues) < 2:
        raise WorkflowError("`compare` needs at least two tissues.")
    has_counts = any("counts" in tissue for tissue in tissues.values())
    for key in ONLY_FOR_COUNTS:
        if config.get(key) and not has_counts:
            logger.warning(f"`{key}` has no effect, as no tissue has `counts`.")
    return tissues
