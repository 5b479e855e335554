"""The words that stored files use for their own kind, and for what a scan made of a gene."""

PAIRS, NULL, INTERACTION = "pairs", "null", "interaction_pairs"
TESTED, NO_VARIANTS, NOT_GENOTYPED = "tested", "no_variants", "chromosome_not_genotyped"
