"""The scans behind `call-cis`, `calibrate-null`, `call-interaction` and `run`, and their files."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.analyses.cis.null_scan import GeneNull, NullSamples, NullScan
from plainqtl.analyses.cis.pair_scan import PairLabels, PairScan
from plainqtl.analyses.interaction.scan import InteractionScan, Variable
from plainqtl.analyses.interaction.settings import InteractionSettings
from plainqtl.errors import InputError
from plainqtl.fitting.fit import USABLE, Fit
from plainqtl.pipeline.request import Request
from plainqtl.scan.genome import Scan, genes_digest
from plainqtl.scan.parts import Part
from plainqtl.scan.settings import Selection
from plainqtl.scan.sweep import Analysis
from plainqtl.store import schemas, stored
from plainqtl.store.kinds import INTERACTION, NO_VARIANTS, NOT_GENOTYPED, NULL, PAIRS, TESTED
from plainqtl.store.null_file import null_columns
from plainqtl.store.pairs_file import PairsWriter
from plainqtl.variants.settings import VariantSettings

_PAIR_SCHEMAS = {
    PAIRS: (schemas.PAIRS, schemas.LEADS),
    INTERACTION: (schemas.INTERACTION_PAIRS, schemas.INTERACTION_GENES),
}


class Caller:
    """Carries out a request with the finished fit."""

    def __init__(self, fit: Fit, request: Request) -> None:
        self._fit, self._request, job = fit, request, request.job
        options = job.options
        self._scan = Scan(
            fit, request.genotypes, request.contigs, options[VariantSettings], job.pool
        )
        self.parts = self._scan.parts(request.genes, whole=options[Selection].region is None)
        self._targets = (
            self._scan.targets if any(len(part.windows) for part in self.parts) else None
        )
        self._nulls = NullSamples(fit, request.null, request.seed, request.apart)
        if INTERACTION in request.kinds:
            if fit.dof < 4:
                raise InputError("Too few degrees of freedom are left for an interaction.")
            self._variable = Variable(
                request.variable, fit.basis, options[InteractionSettings], request.seed
            )

    def _analyses(self, part: Part) -> list[Analysis]:
        if part.contig is None or self._targets is None or not len(part.windows):
            return []
        targets, labels = self._targets(part.windows.genes), PairLabels(self._fit, part.contig)
        makers: dict[str, Any] = {
            PAIRS: lambda: PairScan(labels, targets),
            NULL: lambda: NullScan(self._nulls, targets),
            INTERACTION: lambda: InteractionScan(labels, targets, self._variable),
        }
        return [makers[kind]() for kind in self._request.kinds]

    def write(self, parts: Sequence[Part], paths: dict[str, Path], bar: Any) -> None:
        """Scan `parts` into one file of each kind."""
        kinds, job, ids = (
            self._request.kinds,
            self._request.job,
            self._fit.genes.phenotype_id.to_numpy(),
        )
        rows: dict[str, dict[str, dict[str, Any]]] = {kind: {} for kind in kinds}
        counts: Counter[str] = Counter()
        with ExitStack() as stack:
            writers = {
                kind: stack.enter_context(
                    PairsWriter(paths[kind], _PAIR_SCHEMAS[kind][0], job.pool)
                )
                for kind in kinds
                if kind != NULL
            }
            for part in parts:
                shown = 0
                for index, result in self._scan.sweep(part, self._analyses(part), counts):
                    if kinds[index] == NULL:
                        found = [self._null_row(ids[null.gene], null) for null in result]
                    else:
                        found = result.leads
                        if result.pairs:
                            writers[kinds[index]].add(result.pairs)
                    rows[kinds[index]] |= {row["phenotype_id"]: row for row in found}
                    shown += len(found) * (index == 0)
                    bar.update(len(found) * (index == 0))
                bar.update(len(part.genes) - shown)
            genes = np.concatenate([part.genes for part in parts])
            about = {"genes": genes_digest(genes), "variants": counts, "warnings": job.warnings}
            for kind in kinds:
                record = self._request.record(kind) | about
                every = [row for part in parts for row in self._with_status(part, rows[kind])]
                if kind == NULL:
                    table = schemas.table_of(every, schemas.NULL)
                    stored.write_table(paths[kind], table, kind, record, use_dictionary=False)
                else:
                    writers[kind].finish(
                        kind, record, schemas.table_of(every, _PAIR_SCHEMAS[kind][1])
                    )

    def _with_status(self, part: Part, tested: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
        otherwise = NOT_GENOTYPED if part.contig is None else NO_VARIANTS
        genes = self._fit.genes.iloc[part.genes]
        return [
            tested[name] | {"status": TESTED}
            if name in tested
            else {"phenotype_id": name, "status": otherwise if status == USABLE else status}
            for name, status in zip(genes.phenotype_id, genes.status, strict=True)
        ]

    def _null_row(self, name: str, null: GeneNull) -> dict[str, Any]:
        row = {"phenotype_id": name, "num_var": null.num_var, "held_out": null.held_out}
        row["null_source"] = self._nulls.source(null.gene)
        return row | null_columns(null.fit) | null_columns(null.group_fit, "group_")
