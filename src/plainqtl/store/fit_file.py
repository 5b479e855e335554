"""The fit as Parquet: a row for each gene, with the model's named arrays in the first row."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from plainqtl.errors import InputError
from plainqtl.fitting.fit import Fit
from plainqtl.models.registry import MODELS
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.pool import spans
from plainqtl.store import stored

_SLICE_BYTES = 1 << 24
_GENES = pa.schema(
    [
        ("phenotype_id", pa.string()),
        ("chrom", pa.string()),
        ("start", pa.int64()),
        ("end", pa.int64()),
        ("strand", pa.string()),
        ("group_id", pa.string()),
        ("status", pa.string()),
        ("phenotype_sd", pa.float64()),
        ("n_imputed", pa.int64()),
    ]
)
# Each array is in NumPy's .npy format, cut into consecutive slices under one name.
_ARRAYS = pa.list_(pa.struct([("name", pa.string()), ("npy", pa.large_binary())]))
_SCHEMA = pa.schema(
    [
        *_GENES,
        ("values", pa.list_(pa.float64())),
        ("imputed", pa.list_(pa.int32())),
        ("arrays", _ARRAYS),
    ]
)


def fit_record(fit: Fit) -> stored.Record:
    return {"fit": fit.identity, "settings": fit.settings}


def write_fit(path: Path, fit: Fit) -> None:
    record = fit_record(fit) | {
        "samples": fit.samples,
        "covariate_names": fit.covariate_names,
        "report": fit.report,
    }
    genes = pa.Table.from_pandas(fit.genes, _GENES, preserve_index=False, nthreads=1)
    slices = [
        {"name": name, "npy": part}
        for name, array in {"covariates": fit.covariates, **fit.arrays}.items()
        for part in _npy_slices(array)
    ]
    schema, width = _SCHEMA.with_metadata(stored.stamp("fit", record)), len(fit.samples)
    options = {"use_dictionary": ["values.list.element"], "write_statistics": False}
    with pq.ParquetWriter(
        path, schema, compression="none", write_page_checksum=True, **options
    ) as writer:
        for rows in spans(len(genes), 1 + _SLICE_BYTES // (8 * width)):
            count, imputed = rows.stop - rows.start, fit.imputed[rows]
            values = pa.ListArray.from_arrays(
                np.arange(count + 1) * width, fit.values[rows].ravel()
            )
            offsets = np.concatenate([[0], np.cumsum(imputed.sum(axis=1))])
            places = pa.ListArray.from_arrays(offsets, np.nonzero(imputed)[1].astype(np.int32))
            arrays = pa.array([slices or None] + [None] * (count - 1), _ARRAYS)
            writer.write_table(
                pa.table([*genes[rows].columns, values, places, arrays], schema=schema)
            )
            slices = []


def _npy_slices(array: np.ndarray) -> list[memoryview]:
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return [file.getbuffer()[part] for part in spans(file.tell(), _SLICE_BYTES)]


def read_fit(path: Path, whole: bool = True) -> Fit:
    """Unless `whole`, only the genes, samples and settings: values and arrays are left empty."""
    record = stored.read_record(path, "fit")
    if record["settings"]["model"] not in MODELS:
        raise InputError(f"{path} uses a model that this release lacks. Upgrade plainqtl.")
    width = len(record["samples"])
    files: dict[str, io.BytesIO] = {}
    with stored.reading(path) as file:
        genes: pd.DataFrame = file.read(_GENES.names, use_threads=False).to_pandas(
            use_threads=False
        )
        require_memory(20 * len(genes) * width * whole, f"Reading {path}", "fit fewer genes")
        values = np.empty((len(genes) * whole, width))
        imputed, top = np.zeros(values.shape, bool), 0
        for group in range(file.num_row_groups * whole):
            part = file.read_row_group(group, ["values", "imputed", "arrays"], use_threads=False)
            cells, places = (part[name].combine_chunks() for name in ("values", "imputed"))
            values[top : top + len(part)] = cells.flatten().to_numpy().reshape(-1, width)
            imputed[top + places.value_parent_indices().to_numpy(), places.flatten().to_numpy()] = (
                True
            )
            for entry in part["arrays"][0].values or []:
                files.setdefault(entry["name"].as_py(), io.BytesIO()).write(
                    entry["npy"].as_buffer()
                )
            top += len(part)
    arrays = {}
    for name in list(files):
        files[name].seek(0)
        arrays[name] = np.load(files.pop(name), allow_pickle=False)
    covariates = arrays.pop("covariates", np.empty((0, width)))
    return Fit(
        record["fit"], record["settings"], genes, record["samples"], values, imputed,
        record["covariate_names"], covariates, arrays, record["report"],
    )  # fmt: skip
