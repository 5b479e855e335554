"""The fit as Parquet: a row for each gene, with the model's named arrays in the first row."""

import io
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from plainqtl.errors import InputError
from plainqtl.fitting.design import Design, Provenance
from plainqtl.fitting.fit import Fit, FitHeader
from plainqtl.fitting.genes import Genes
from plainqtl.fitting.missing import warn_of_shrunk_slopes
from plainqtl.fitting.settings import FitSettings
from plainqtl.models.protocol import Confounders, GeneCovariance
from plainqtl.models.registry import MODELS
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.pool import spans
from plainqtl.stats.kinship import Kinship
from plainqtl.store import parquet
from plainqtl.store.record import FIT_STEP, KINSHIP, Record, StoredSettings
from plainqtl.tables.covariates import Covariates
from plainqtl.tables.gene_names import NAME_COLUMNS

FIT_KIND = "fit"
FIT_FILE = "fit.parquet"

_SLICE_BYTES = 1 << 24
_BYTES_TO_READ_A_VALUE = 20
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
        ("gene_name", pa.string()),
        ("gene_start", pa.int64()),
        ("gene_end", pa.int64()),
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
# The stored name of each field of a `GeneCovariance`.
_COVARIANCE_ARRAYS = {
    "variances": "variances",
    "cluster": "cluster",
    "tested_under": "target",
    "weight": "weight",
}


def fit_record(source: Design | FitHeader) -> Record:
    """What all files that come from this fit have in common."""
    return Record(source.identity, StoredSettings({FIT_STEP: asdict(source.settings)}))


def write_fit(path: Path, fit: Fit) -> None:
    design = fit.design
    table = design.genes.table.assign(phenotype_sd=fit.sd)
    genes = pa.Table.from_pandas(table, _GENES, preserve_index=False, nthreads=1)
    slices = [
        {"name": name, "npy": part}
        for name, array in _named_arrays(fit).items()
        for part in _npy_slices(array)
    ]
    with parquet.writing(
        path,
        _SCHEMA,
        FIT_KIND,
        _own_record(fit),
        compression="none",
        use_dictionary=["values.list.element"],
        write_statistics=False,
    ) as writer:
        for rows in spans(len(genes), 1 + _SLICE_BYTES // design.values[0].nbytes):
            arrays = [slices if row == 0 else None for row in range(rows.start, rows.stop)]
            columns = [
                *genes[rows].columns,
                _as_lists(design.values[rows]),
                _as_places(design.imputed[rows]),
                pa.array(arrays, _ARRAYS),
            ]
            writer.write_table(pa.table(columns, schema=_SCHEMA))


def _own_record(fit: Fit) -> Record:
    report = asdict(fit.design.provenance)
    report["model"] = fit.confounders.report
    report["dof"] = fit.dof
    report["imputed_values"] = int(fit.design.imputed.sum())
    details = {
        "samples": fit.samples,
        "covariate_names": fit.design.covariates.names,
        "report": report,
        KINSHIP: fit.kinship.as_json(),
    }
    return replace(fit_record(fit.design), details=details)


def _named_arrays(fit: Fit) -> dict[str, np.ndarray]:
    arrays = {"covariates": fit.design.covariates.values}
    if fit.slope_shares is not None:
        arrays["slope_shares"] = fit.slope_shares
    if fit.confounders.factors is not None:
        arrays["factors"] = fit.confounders.factors
    if fit.confounders.covariance is not None:
        for field, name in _COVARIANCE_ARRAYS.items():
            arrays[name] = getattr(fit.confounders.covariance, field)
    return arrays


def _npy_slices(array: np.ndarray) -> list[memoryview]:
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return [file.getbuffer()[part] for part in spans(file.tell(), _SLICE_BYTES)]


def _as_lists(values: np.ndarray) -> pa.Array:
    offsets = np.arange(len(values) + 1) * values.shape[1]
    return pa.ListArray.from_arrays(offsets, values.ravel())


def _as_places(marks: np.ndarray) -> pa.Array:
    """For each row, the columns that are marked."""
    offsets = np.concatenate([[0], np.cumsum(marks.sum(axis=1))])
    return pa.ListArray.from_arrays(offsets, np.nonzero(marks)[1].astype(np.int32))


def read_header(path: Path) -> FitHeader:
    record = parquet.read_record(path, FIT_KIND)
    settings = record.settings.flat
    known = {item.name for item in fields(FitSettings)}
    if settings["model"] not in MODELS or not known.issuperset(settings):
        raise InputError(
            f"{path} uses a model or setting that this release lacks. Upgrade plainqtl."
        )
    with parquet.reading(path) as file:
        present = [name for name in _GENES.names if name in file.schema_arrow.names]
        table = file.read(present, use_threads=False).to_pandas(use_threads=False)
    table = table.reindex(columns=_GENES.names).astype(NAME_COLUMNS)  # the first fits lack those
    report = record.details["report"]
    names = [item.name for item in fields(Provenance) if item.name in report]
    samples = record.details["samples"]
    kinship = Kinship(len(samples), "none")
    if KINSHIP in record.details:
        kinship = Kinship.from_json(len(samples), record.details[KINSHIP])
    return FitHeader(
        identity=record.fit,
        settings=FitSettings(**settings),
        genes=Genes(table.drop(columns="phenotype_sd")),
        samples=samples,
        provenance=Provenance(**{name: report[name] for name in names}),
        sd=table.phenotype_sd.to_numpy(),
        dof=report["dof"],
        model_report=report["model"],
        kinship=kinship,
    )


def read_fit(path: Path) -> Fit:
    header = read_header(path)
    values, imputed, arrays = _read_cells(path, np.arange(len(header.genes)), len(header.samples))
    design = Design(
        identity=header.identity,
        settings=header.settings,
        genes=header.genes,
        samples=header.samples,
        values=values,
        imputed=imputed,
        covariates=Covariates(header.provenance.covariates["used"], arrays["covariates"]),
        provenance=header.provenance,
        kinship=header.kinship,
    )
    covariance = None
    if not header.settings.fixed:
        stored = {field: arrays[name] for field, name in _COVARIANCE_ARRAYS.items()}
        covariance = GeneCovariance(**stored)
    confounders = Confounders(arrays.get("factors"), covariance, header.model_report)
    warn_of_shrunk_slopes(design)
    return Fit(design, header.sd, confounders, arrays.get("slope_shares"))


@dataclass(frozen=True)
class Excerpt:
    """Some genes of a stored fit."""

    values: np.ndarray
    imputed: np.ndarray
    covariates: Covariates
    factors: np.ndarray | None


def read_excerpt(path: Path, header: FitHeader, genes: np.ndarray) -> Excerpt:
    values, imputed, arrays = _read_cells(path, genes, len(header.samples))
    covariates = Covariates(header.provenance.covariates["used"], arrays["covariates"])
    return Excerpt(values, imputed, covariates, arrays.get("factors"))


def _read_cells(
    path: Path, genes: np.ndarray, samples: int
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The values of these genes, which of them were imputed, and the named arrays."""
    needed = _BYTES_TO_READ_A_VALUE * len(genes) * samples
    require_memory(needed, f"Reading {path}", "fit fewer genes")
    values = np.empty((len(genes), samples))
    imputed = np.zeros(values.shape, bool)
    npy_files: dict[str, io.BytesIO] = {}
    top = 0
    with parquet.reading(path) as file:
        for group in range(file.num_row_groups):
            part = file.read_row_group(group, ["values", "imputed", "arrays"], use_threads=False)
            cells = part["values"].combine_chunks().flatten().to_numpy()
            here = np.flatnonzero((top <= genes) & (genes < top + len(part)))
            values[here] = cells.reshape(-1, samples)[genes[here] - top]
            places = part["imputed"].combine_chunks().take(genes[here] - top)
            rows = here[places.value_parent_indices().to_numpy()]
            imputed[rows, places.flatten().to_numpy()] = True
            for entry in part["arrays"][0].values or []:
                npy_file = npy_files.setdefault(entry["name"].as_py(), io.BytesIO())
                npy_file.write(entry["npy"].as_buffer())
            top += len(part)
    arrays = {}
    for name in list(npy_files):
        npy_files[name].seek(0)
        arrays[name] = np.load(npy_files.pop(name), allow_pickle=False)
    return values, imputed, arrays
