"""Repeat the statistical checks of docs/validation.md. Exits with 1 if any misses its target."""

import argparse
import logging
from pathlib import Path

from benchmarks import agreement, calibration
from benchmarks.common import Findings

OWN = ("example", "cohorts", "distributions")
WITH_SHARED = ("r", "geuvadis", "yeast", "vcf-spec", "mosaics")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("build/validate"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=[*OWN, *WITH_SHARED])
    parser.add_argument(
        "--shared",
        type=Path,
        help=f"the folder of reference data and other programs' results: adds {WITH_SHARED}",
    )
    arguments = parser.parse_args()
    work, seeds, shared = arguments.work, arguments.seeds, arguments.shared
    chosen = arguments.only or [*OWN, *(WITH_SHARED if shared else ())]
    if not shared and set(chosen) & set(WITH_SHARED):
        parser.error(f"the checks {', '.join(WITH_SHARED)} need --shared")
    logging.getLogger("plainqtl").addHandler(logging.NullHandler())
    findings = Findings()
    checks = {
        "example": lambda: agreement.example(findings, work, shared),
        "cohorts": lambda: calibration.own_cohorts(findings, work, seeds),
        "distributions": lambda: calibration.odd_distributions(findings, work, seeds),
        "r": lambda: agreement.r_packages(findings, shared),
        "geuvadis": lambda: agreement.geuvadis(findings, work, shared),
        "yeast": lambda: agreement.yeast(findings, work, shared),
        "vcf-spec": lambda: agreement.vcf_specification(findings, shared),
        "mosaics": lambda: calibration.mosaic_cohorts(findings, work, seeds, shared),
    }
    for name in chosen:
        checks[name]()
    findings.finish()


if __name__ == "__main__":
    main()
