"""Go back to the genotypes of a finished run, with its own settings."""

from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.io.genotypes.source import Genotypes
from plainqtl.io.results import Results
from plainqtl.mapping.parts import testing_order
from plainqtl.runtime.pool import Pool
from plainqtl.settings import Paths, VariantSettings, as_paths
from plainqtl.stages.scan import Scan, match_fit


class Rescan(Scan):
    """The genotypes may have moved or changed format; `require_same` checks them gene by gene."""

    def __init__(self, results: Results, genotypes: Paths | None, pool: Pool) -> None:
        paths = as_paths(genotypes) or [Path(path) for path in results.record["genotype_paths"]]
        if not as_paths(genotypes) and (gone := [path for path in paths if not path.exists()]):
            raise InputError(
                f"The run's genotypes are no longer at {some(gone)}. Give --genotypes."
            )
        field = results.settings["genotype_field"]
        source = Genotypes(paths, field if field in ("GT", "DS") else "auto", pool)
        settings = VariantSettings(
            **{f.name: results.settings[f.name] for f in fields(VariantSettings)}
        )
        super().__init__(results.fit, source, match_fit(results.fit, source), settings, pool)
        self.folder = results.folder
        self.leads = {row["phenotype_id"]: row for row in results.genes.to_pylist()}

    def rows_of(self, names: Iterable[str]) -> np.ndarray:
        """These genes' rows in the fit, in testing order."""
        order = testing_order(self.fit)
        return order[self.fit.genes.phenotype_id.isin(set(names)).to_numpy()[order]]

    def require_same(self, name: str, num_var: int, lead_slope_se: float) -> None:
        """The window must have the run's number of variants, and its lead the run's error."""
        lead = self.leads[name]
        if num_var != lead["num_var"] or not np.isclose(lead_slope_se, lead["slope_se"], 1e-3, 0):
            raise InputError(
                f"{self.genotypes.name} are not the genotypes of the run in {self.folder}: they "
                f"give gene {name} another result. Give the run's own with --genotypes."
            )
