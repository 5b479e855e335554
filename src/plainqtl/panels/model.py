"""A panel as it is stored: all that is needed to impute new samples."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from plainqtl.errors import InputError
from plainqtl.panels.averaging import Averaging
from plainqtl.panels.records import MODEL, ModelGene
from plainqtl.panels.selection import Selection
from plainqtl.store import parquet
from plainqtl.store.record import Record
from plainqtl.store.rows import schema_of
from plainqtl.tables.expression import Expression


@dataclass(frozen=True)
class PanelModel:
    genes: pd.DataFrame  # sorted by id, with the columns of a `ModelGene` but the weights
    weights: np.ndarray  # [genes, panel genes]; or with a `width`, [genes, training samples]
    width: float | None  # α of `lwa`

    @classmethod
    def of(cls, data: Expression, varies: np.ndarray, chosen: Selection) -> "PanelModel":
        """`chosen` knows only the genes that vary. The others keep their one value."""
        training, imputer = chosen.training, chosen.imputer
        if isinstance(imputer, Averaging):
            learned, width = training.z, imputer.width
        else:
            learned, width = training.z @ imputer.mixing(np.eye(len(chosen.panel))), None
        weights = np.zeros((len(varies), learned.shape[1]))
        weights[varies] = learned
        first = data.values[:, 0]
        genes = data.genes.assign(rank=np.nan, mean=first, deviation=0.0, expected_error=0.0)
        genes.loc[varies, "mean"] = training.mean
        genes.loc[varies, "deviation"] = training.deviation
        genes.loc[varies, "expected_error"] = chosen.expected_errors
        genes.loc[np.flatnonzero(varies)[chosen.panel], "rank"] = 1 + np.arange(len(chosen.panel))
        return cls(genes, weights, width)

    @property
    def panel(self) -> np.ndarray:
        """Its rows, by rank."""
        return self.genes["rank"].dropna().sort_values().index.to_numpy()

    def scaled(self, measured: np.ndarray) -> np.ndarray:
        """[panel genes, samples], by the training samples' means and deviations."""
        own = self.genes.iloc[self.panel]
        return (measured - own[["mean"]].to_numpy()) / own[["deviation"]].to_numpy()

    def impute(self, measured: np.ndarray) -> np.ndarray:
        """[genes, samples] in their own units, from the panel's [genes, samples]."""
        predictors = self.scaled(measured)
        if self.width is not None:
            predictors = Averaging(self.weights[self.panel], self.width).mixing(predictors)
        deviations = self.genes[["deviation"]].to_numpy()
        return self.genes[["mean"]].to_numpy() + deviations * (self.weights @ predictors)

    def write(self, path: Path, record: Record) -> None:
        schema = schema_of(ModelGene)
        starts = np.arange(len(self.weights) + 1, dtype=np.int32) * self.weights.shape[1]
        columns = {name: pa.array(own, from_pandas=True) for name, own in self.genes.items()}
        columns["weights"] = pa.ListArray.from_arrays(starts, self.weights.ravel())
        table = pa.table(columns).select(schema.names).cast(schema)
        record = replace(record, details=record.details | {"width": self.width})
        parquet.write_table(path, table, MODEL, record)


def model_file(panel: Path) -> Path:
    """From its folder, or itself."""
    path = panel / MODEL.file if panel.is_dir() else panel
    if not path.exists():
        raise InputError(f"{path} does not exist. Give --panel the folder that select-panel wrote.")
    return path


def read_model(path: Path) -> tuple[PanelModel, Record]:
    record = parquet.read_record(path, MODEL.name)
    table = parquet.read_table(path, MODEL)
    weights = table["weights"].combine_chunks().flatten().to_numpy().reshape(len(table), -1)
    genes = table.drop_columns("weights").to_pandas(use_threads=False)
    return PanelModel(genes, weights, record.details["width"]), record
