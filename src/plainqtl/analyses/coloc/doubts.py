"""What may make a colocalisation, or its direction, mislead."""

import math
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.analyses.coloc.hits import LEAST_COVERED
from plainqtl.errors import some
from plainqtl.runtime.log import log
from plainqtl.store.results import Results

_FEWEST_OPPOSED = 10
_GENOME_WIDE = 5e-8


def warn_of_doubts(
    _: Results, table: pa.Table, tally: Counter[str], settings: dict[str, Any]
) -> None:
    rows = table.to_pandas(use_threads=False)
    hits = rows[rows.pp_h4 >= settings["min_pp_h4"]]
    if tally["opposed"] > max(tally["agreeing"], _FEWEST_OPPOSED):
        log.warning(
            f"At {tally['opposed']:,} of {tally['opposed'] + tally['agreeing']:,} variants, the "
            "GWAS's frequency is that of the run's other allele. Its alleles' columns may be "
            "swapped, which would reverse every direction. See --gwas-column."
        )
    partial = hits[np.minimum(hits.eqtl_covered, hits.gwas_covered) < LEAST_COVERED]
    if len(partial):
        log.warning(
            f"In {len(partial):,} hits, one study's likeliest variants are missing from the "
            f"other, so pp_h4 may mislead: {some(partial.phenotype_id.unique())}. See the "
            "columns eqtl_covered and gwas_covered."
        )
    weak = hits[hits.gwas_neg_log10_pval < -math.log10(_GENOME_WIDE)]
    if len(weak):
        log.warning(
            f"In {len(weak):,} hits, the shared variant's p-value in the GWAS is above "
            f"{_GENOME_WIDE:g}, so pp_h4 leans on the priors: {some(weak.phenotype_id.unique())}."
        )
