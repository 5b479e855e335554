"""Repeat the statistical checks of docs/validation.md. Exits with 1 if any misses its target."""

import argparse
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from benchmarks import (
    adjusted,
    agreement,
    calibration,
    followups,
    followups_peer,
    imputation,
    imputed_slopes,
    masked_values,
    models,
    networks,
    panels,
    paper,
    permutations,
    recipes,
    relatives,
    replication,
    sample_checks,
    shared_nulls,
    trans,
    verdict,
    weighted,
    weighted_tail,
)
from benchmarks.common import Findings, Setup


@dataclass(frozen=True)
class Check:
    topic: str
    run: Callable[[Findings, Setup], None]
    needs: str | None = None  # the flag without which it cannot run


CHECKS = {
    "real": Check("weighted", weighted.real_cohorts, needs="shared"),
    "steady": Check("weighted", weighted.steadiness, needs="shared"),
    "shuffled": Check("weighted", weighted.shuffled_people, needs="shared"),
    "truth": Check("weighted", weighted.known_truth, needs="shared"),
    "hard": Check("weighted", weighted.hard_cohorts, needs="shared"),
    "tail": Check("weighted", weighted_tail.tail_formula, needs="shared"),
    "cost": Check("weighted", weighted.cost),
    "cohorts": Check("calibration", calibration.own_cohorts),
    "mosaics": Check("calibration", calibration.mosaic_cohorts, needs="shared"),
    "distributions": Check("calibration", calibration.odd_distributions),
    "tied-nulls": Check("calibration", shared_nulls.tied_genes),
    "families": Check("cohort", relatives.families, needs="shared"),
    "family-nulls": Check("cohort", relatives.other_nulls, needs="shared"),
    "family-interactions": Check("cohort", relatives.interactions, needs="shared"),
    "geuvadis": Check("agreement", agreement.geuvadis, needs="shared"),
    "example": Check("agreement", agreement.example),
    "r": Check("agreement", agreement.r_packages, needs="shared"),
    "vcf-spec": Check("agreement", agreement.vcf_specification, needs="shared"),
    "planted": Check("samples", sample_checks.planted),
    "planted-mosaics": Check("samples", sample_checks.planted_in_mosaics, needs="shared"),
    "real-samples": Check("samples", sample_checks.real_cohorts, needs="shared"),
    "ancestry": Check("samples", sample_checks.ancestry, needs="shared"),
    "adjusted": Check("warnings", adjusted.known_truth, needs="shared"),
    "adjusted-real": Check("warnings", adjusted.real_cohorts, needs="shared"),
    "alarms": Check("warnings", verdict.false_alarms, needs="shared"),
    "faults": Check("warnings", verdict.planted_faults, needs="shared"),
    "signals": Check("follow-ups", followups.signals),
    "peer-signals": Check("follow-ups", followups_peer.signals, needs="tensorqtl"),
    "groups": Check("follow-ups", followups.groups),
    "group-nulls": Check("follow-ups", shared_nulls.groups),
    "interactions": Check("follow-ups", followups.interactions),
    "example-interactions": Check("follow-ups", followups.example_interactions),
    "peer-interactions": Check("follow-ups", followups_peer.interactions, needs="tensorqtl"),
    "susie-example": Check("paper", paper.susie_example, needs="shared"),
    "credible-sets": Check("paper", paper.credible_sets),
    "coloc": Check("paper", paper.coloc_beside_r, needs="rscript"),
    "fold-changes": Check("paper", paper.fold_changes),
    "predictors": Check("paper", paper.predictors),
    "sharing": Check("across", replication.known_sharing),
    "real-replication": Check("across", replication.real_cohorts, needs="shared"),
    "mashr": Check("across", replication.mashr, needs="rscript"),
    "many-tissues": Check("across", replication.many_tissues),
    "pseudobulk": Check("recipes", recipes.pseudobulk),
    "splicing": Check("recipes", recipes.splicing),
    "x-chromosome": Check("recipes", recipes.x_chromosome),
    "trans-truth": Check("trans", trans.known_truth),
    "trans-mosaics": Check("trans", trans.mosaics, needs="shared"),
    "hotspots": Check("trans", trans.yeast_hotspots, needs="shared"),
    "absorption": Check("trans", trans.absorption),
    "peer-trans": Check("trans", trans.beside_tensorqtl, needs="tensorqtl"),
    "ranking": Check("models", models.ranking),
    "real-ranking": Check("models", models.real_ranking, needs="shared"),
    "calling": Check("models", models.calling),
    "curves": Check("models", models.curves, needs="shared"),
    "permutations": Check("models", permutations.beside_decoys),
    "panel-errors": Check("panels", panels.held_out_errors, needs="shared"),
    "yeast-networks": Check("networks", networks.yeast, needs="shared"),
    "edges": Check("networks", networks.selected_edges),
    "differences": Check("networks", networks.differences),
    "masked-values": Check("imputation", masked_values.masked, needs="shared"),
    "imputed-slopes": Check("imputation", imputed_slopes.slopes_and_coverage),
    "gaps": Check("imputation", imputation.gaps),
    "small-panel": Check("imputation", imputation.small_panel),
    "uneven-gaps": Check("imputation", imputation.uneven_gaps),
    "misspalasso": Check("imputation", imputation.misspalasso_paper),
    "fraa": Check("imputation", imputation.fraa_on_low_rank),
}
USUAL = ["weighted", "calibration", "cohort", "agreement"]


def _topics() -> dict[str, list[str]]:
    topics: dict[str, list[str]] = {}
    for name, check in CHECKS.items():
        topics.setdefault(check.topic, []).append(name)
    return topics


def _parser() -> argparse.ArgumentParser:
    listing = [f"  {topic}: {', '.join(names)}" for topic, names in _topics().items()]
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(["topics, and their checks:", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=[*_topics(), *CHECKS],
        default=USUAL,
        metavar="NAME",
        help=f"topics or single checks; default: {' '.join(USUAL)}",
    )
    parser.add_argument("--work", type=Path, default=Path("build/validate"))
    parser.add_argument("--seeds", type=int, default=3, help="for calibration and follow-ups")
    parser.add_argument(
        "--shared", type=Path, help="the folder of reference data and other programs' results"
    )
    parser.add_argument(
        "--tensorqtl", type=Path, help="the Python of an environment that has tensorQTL"
    )
    parser.add_argument(
        "--rscript", type=Path, help="the Rscript of an R that has susieR, coloc, glmnet and mashr"
    )
    parser.add_argument(
        "--models",
        nargs="+",
        choices=models.CALLERS,
        metavar="MODEL",
        help="those to call eQTLs with, in calling and follow-ups",
    )
    parser.add_argument("--samples", type=int, default=200, help="for follow-ups")
    parser.add_argument("--permutations", type=int, default=1000, help="for peer-signals")
    parser.add_argument(
        "--cohorts", nargs="+", type=Path, help="for gaps: folders like those of plainqtl simulate"
    )
    return parser


def _lacks(name: str, setup: Setup) -> bool:
    needs = CHECKS[name].needs
    return needs is not None and getattr(setup, needs) is None


def main() -> None:
    parser = _parser()
    arguments = vars(parser.parse_args())
    asked = arguments.pop("only")
    setup = Setup(**arguments)
    for name in asked:
        if name in CHECKS and _lacks(name, setup):
            parser.error(f"the check {name} needs --{CHECKS[name].needs}")

    logging.getLogger("plainqtl").addHandler(logging.NullHandler())
    setup.work.mkdir(parents=True, exist_ok=True)
    findings = Findings()
    for name, check in CHECKS.items():
        if name not in asked and check.topic not in asked:
            continue
        if _lacks(name, setup):
            findings.begin(f"{name}: skipped, as it needs --{check.needs}")
        else:
            findings.begin(name)
            check.run(findings, setup)
    findings.finish()


if __name__ == "__main__":
    main()
