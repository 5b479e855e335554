"""A GWAS laid along a run's windows. It waits on disk, so that only one chromosome is in memory."""

import numpy as np

from plainqtl.analyses.coloc.settings import GwasSettings
from plainqtl.analyses.protocol import Revisit
from plainqtl.chromosomes import match_chromosomes
from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log, progress
from plainqtl.scan.parts import WindowBounds
from plainqtl.stats import coloc
from plainqtl.tables.gwas import ROW, GwasFile

_UNKNOWN = -1  # as a chromosome's code
_FEWEST_COMPARED = 20
_AGREEMENT = (0.8, 1.25)  # of beta/se with the p-value's z


class Study:
    def __init__(self, job: Revisit) -> None:
        self._asked = asked = job.options[GwasSettings]
        assert asked.gwas is not None
        self._file = GwasFile(asked.gwas, asked.gwas_column)
        self._folder = job.scratch
        log.info(f"{asked.gwas}: {self._file.layout.describe()}.")
        self._sort_by_chromosome(job)
        self._check_errors()
        has_cases = self._file.has_odds_ratios or self._file.layout.mentions_cases
        self.has_cases = (
            has_cases if asked.gwas_type == "auto" else asked.gwas_type == "case-control"
        )
        log.info(f"The trait is taken for {'case-control' if self.has_cases else 'quantitative'}.")
        if self.has_cases:
            job.options.warn_unused("gwas_sd", "gwas_samples", because="on a case-control trait")

    def _sort_by_chromosome(self, job: Revisit) -> None:
        genes, path = job.run.header.genes, self._file.path
        chosen = genes.named(job.genes)
        codes = genes.chromosome_codes[chosen]
        window = job.run.settings["window"]
        code_of: dict[str, int] = {}
        usable = 0
        with progress(None, "GWAS rows") as bar:
            for chromosomes, rows in self._file.pieces():
                for index, name in enumerate(chromosomes.dictionary.to_pylist()):
                    if name not in code_of:
                        own_name = name.removesuffix(".0")  # as pandas writes whole numbers
                        match = match_chromosomes([own_name], genes.chromosome_names).get(own_name)
                        code_of[name] = genes.chromosome_names.index(match) if match else _UNKNOWN
                    if code_of[name] in codes:
                        own = rows[chromosomes.indices.to_numpy() == index]
                        windows = WindowBounds.around(genes, chosen[codes == code_of[name]], window)
                        with (self._folder / str(code_of[name])).open("ab") as file:
                            own[windows.cover(own["pos"])].tofile(file)
                usable += len(rows)
                bar.update(len(rows))
        reasons = [f"{count:,} {why}" for why, count in self._file.left_out.items() if count]
        if not usable:
            raise InputError(f"{path} has no usable row. {'; '.join(reasons)}".strip())
        if reasons:
            log.warning(f"{path}: {usable:,} rows are used. Left out: {'; '.join(reasons)}.")
        if all(code == _UNKNOWN for code in code_of.values()):
            raise InputError(
                f"{path} has none of the run's chromosomes: it has {some(code_of)}, and the run "
                f"{some(genes.chromosome_names)}. Is the right column read? See --gwas-column."
            )

    def _check_errors(self) -> None:
        ratios = np.concatenate(self._file.z_ratios)
        if len(ratios) < _FEWEST_COMPARED:
            return
        usual = np.median(ratios)
        if not _AGREEMENT[0] < usual < _AGREEMENT[1]:
            raise InputError(
                f"{self._file.path}: the effects over their errors are {usual:.2g} times what the "
                "p-values imply. Perhaps odds ratios are headed as betas, or the errors are not "
                f"of the effects. The columns read are {self._file.layout.describe()}. Name the "
                "right ones with --gwas-column, or remove the wrong one."
            )

    def on_chromosome(self, code: int) -> np.ndarray:
        """By position. A row that the file repeats counts once."""
        path = self._folder / str(code)
        rows = np.fromfile(path, ROW) if path.exists() else np.empty(0, ROW)
        keys = ("pos", "effect", "other", "beta", "se")
        rows = rows[np.lexsort([rows[key] for key in reversed(keys)])]
        is_new = np.ones(len(rows), bool)
        is_new[1:] = np.any([rows[key][1:] != rows[key][:-1] for key in keys], axis=0)
        return rows[is_new]

    def effect_sd(self, rows: np.ndarray) -> float:
        """Of the prior on a causal variant's effect, for one window's rows."""
        if self.has_cases:
            return coloc.CASE_CONTROL_EFFECT
        sd = self._asked.gwas_sd
        if sd is None:
            given = self._asked.gwas_samples
            samples = rows["n"] if given is None else np.full(len(rows), given)
            sd = coloc.trait_sd(rows["se"], rows["frequency"], samples)
        if np.isnan(sd):
            log.warning_once(
                f"{self._file.path} lacks sample sizes or frequencies, so the trait's standard "
                "deviation is taken as 1. If it is not, give --gwas-sd or --gwas-samples; for "
                "log odds ratios, give --gwas-type case-control."
            )
            sd = 1.0
        return coloc.QUANTITATIVE_EFFECT * sd
