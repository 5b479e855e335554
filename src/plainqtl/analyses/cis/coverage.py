"""Warn where a run tested much less than its inputs promised."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from plainqtl.analyses.cis.records import Lead, WindowNull
from plainqtl.analyses.protocol import NO_VARIANTS, NOT_GENOTYPED, TESTED
from plainqtl.chromosomes import natural_key
from plainqtl.errors import some
from plainqtl.fitting.fit import FitHeader
from plainqtl.fitting.people import NO_DONOR_COVARIATE
from plainqtl.runtime.log import log
from plainqtl.variants.screening import Fate

_FEW_WEIGHTS = 0.01
_USUAL_CALL_RATE = 0.9
# The shares that a sound run seldom exceeds.
_GENES_WITHOUT_VARIANTS = 0.2
_VARIANTS_WITHOUT_FIELD = 0.01
_VARIANTS_WITH_FEW_CALLS = 0.1
_EXPLAINED_VARIANTS = 0.5  # of those that pass every other filter
_POLYPLOID_CALLS = 0.001


def warn_about_genes(header: FitHeader, leads: Sequence[Lead], variants: Counter[str]) -> None:
    genes = header.genes
    counts = Counter(lead.status for lead in leads)
    if len(leads) < len(genes):
        log.warning("The FDR covers only %d of the fit's %d genes.", len(leads), len(genes))
    if counts[NOT_GENOTYPED]:
        lacking = genes.named([lead.phenotype_id for lead in leads if lead.status == NOT_GENOTYPED])
        names = sorted(genes.table.chrom.iloc[lacking].unique(), key=natural_key)
        log.warning(
            f"{len(lacking)} genes are not tested, as their chromosomes have no genotypes: "
            f"{some(names)}."
        )
    call_rates = [lead.variant.n_called / len(header.samples) for lead in leads if lead.variant]
    if call_rates and median(call_rates) < _USUAL_CALL_RATE:
        log.warning(
            f"The median lead variant has calls in only {median(call_rates):.0%} of the samples; "
            "the rest get the mean. Leave out samples without genotypes by --samples."
        )
    explained = variants[Fate.explained_by_covariates.name]
    candidates = explained + variants[Fate.tested.name]
    if explained > _EXPLAINED_VARIANTS * candidates:
        log.warning(
            f"The covariates explain {explained:,} of the {candidates:,} variants that pass the "
            f"filters, so those are not tested. {NO_DONOR_COVARIATE}"
        )
    elif counts[NO_VARIANTS] > _GENES_WITHOUT_VARIANTS * (counts[NO_VARIANTS] + counts[TESTED]):
        log.warning(
            f"{counts[NO_VARIANTS]} genes have no variant in their window. Check the variant "
            "filters, and that the genotypes are complete and on the expression's genome build."
        )


def warn_about_variants(counts: Counter[str], field: str, samples: int) -> None:
    """`counts` has the variants' fates, and the remarks on them."""
    total = max(1, sum(counts[fate.name] for fate in Fate))
    without_field = counts["without_field"] / total
    if without_field > _VARIANTS_WITHOUT_FIELD:
        _warn_of_share(without_field, f"lack the {field} field. Check --genotype-field")
    few_calls = counts["low_call_rate"] / total
    if few_calls > _VARIANTS_WITH_FEW_CALLS:
        _warn_of_share(few_calls, "have too few calls. Check --genotype-field and --min-call-rate")
    polyploid = counts["polyploid_calls"] / (total * samples)
    if polyploid > _POLYPLOID_CALLS:
        log.warning(
            f"{polyploid:.1%} of the calls are polyploid, and are read as missing. For such "
            "samples, give dosages scaled to run from 0 to 2, as DS without GT."
        )
    if counts["variants_not_pass"] and not counts["failed_filter"]:
        log.warning(
            f"{counts['variants_not_pass']:,} variants did not PASS the file's FILTER, and are "
            "treated like the others. --pass-only leaves them out."
        )
    if counts["variants_with_calls_as_dosages"]:
        log.info(
            f"At {counts['variants_with_calls_as_dosages']:,} variants, some samples have no "
            "dosage, and their calls stand in."
        )


def warn_about_weights(path: str, tested: Sequence[WindowNull]) -> None:
    listed = sum(null.n_listed or 0 for null in tested)
    pairs = sum(null.num_var or 0 for null in tested)
    log.info(f"--prior {path} has a weight for {listed:,} of the {pairs:,} tested pairs.")
    if pairs and not listed:
        log.warning(
            f"--prior {path} lists none of the tested variants, so it had no effect. Its ids must "
            "be those of pairs.parquet, or its positions on the genotypes' genome build."
        )
    elif listed < _FEW_WEIGHTS * pairs:
        log.warning(
            f"--prior {path} has a weight for only {listed:,} of the {pairs:,} tested pairs. If "
            "you expected more, check its ids, or that its positions count from 1 on this build."
        )
    weightless = [null.phenotype_id for null in tested if null.weighted is None]
    if weightless:
        log.warning(
            f"--prior {path} gives the weight 0 to every variant of {len(weightless):,} genes, "
            f"whose pval_weighted is therefore 1: {some(weightless)}."
        )


def _warn_of_share(share: float, cause: str) -> None:
    log.warning(f"{share:.0%} of the variants are not tested, as they {cause}.")
