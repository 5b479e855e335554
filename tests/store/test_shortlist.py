"""With or without a shortlist, the same pairs pass."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from plainqtl.runtime.pool import Pool
from plainqtl.store import pairs_file, shortlist
from plainqtl.store.kind import Kind
from plainqtl.store.passing_pairs import passing_pairs
from plainqtl.store.record import Record, StoredSettings
from plainqtl.store.rows import to_table


@dataclass
class Gene:
    phenotype_id: str
    num_var: int | None


@dataclass
class Pair:
    phenotype_id: str
    pval_nominal: float


KIND = Kind("pairs", Gene, pair=Pair)
GENES = [Gene("a", 500), Gene("untested", None), Gene("b", 100), Gene("c", 5), Gene("d", 400)]


def write(path):
    """Returns all the pairs."""
    rng = np.random.default_rng(0)
    pairs = []
    with pairs_file.PairsWriter(path, KIND, Pool(1)) as writer:
        for gene in filter(lambda gene: gene.num_var, GENES):
            p = rng.permutation(np.arange(gene.num_var) / gene.num_var)
            ids = pa.array([gene.phenotype_id] * len(p)).dictionary_encode()
            table = pa.table({"phenotype_id": ids, "pval_nominal": p})
            writer.add(table, np.flatnonzero(p <= shortlist.shortlist_limit(len(p))))
            pairs += table.to_pylist()
        writer.finish(to_table(GENES, Gene), Record("fit", StoredSettings({})))
    return pairs


@pytest.mark.parametrize(
    ("thresholds", "most_rows", "groups_read"),
    [
        ({"a": 0.02, "b": np.nan, "c": 1.0, "d": 0.01}, 100, 0),
        ({"a": 0.01, "b": 0.11, "d": 0.0}, 100, 1),
        ({"a": 0.5, "d": 0.01}, 100, 2),
        ({"a": 0.01, "d": 0.01}, 20, 4),
        ({}, 100, 0),
    ],
)
def test_row_groups_are_read_where_the_list_may_fall_short(
    thresholds, most_rows, groups_read, tmp_path, monkeypatch
):
    monkeypatch.setattr(pairs_file, "_ROWS_PER_GROUP", 300)
    monkeypatch.setattr("plainqtl.store.passing_pairs._TEXT", ["phenotype_id"])
    monkeypatch.setattr(shortlist, "_MOST_ROWS", most_rows)
    path = tmp_path / "pairs.parquet"
    pairs = write(path)
    expected = [x for x in pairs if x["pval_nominal"] <= thresholds.get(x["phenotype_id"], -1)]
    read, groups = pq.ParquetFile.read_row_group, []

    def counted(file, group, **options):
        groups.append(group)
        return read(file, group, **options)

    def passing(scratch):
        tables = passing_pairs(path, KIND, thresholds, scratch, Pool(1))
        return [row for table in tables for row in table.to_pylist()]

    monkeypatch.setattr(pq.ParquetFile, "read_row_group", counted)
    assert passing(tmp_path) == expected
    assert len(groups) == groups_read
    assert passing(tmp_path / "elsewhere") == expected
