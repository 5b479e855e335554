"""What our Parquet writer writes, Arrow's reader and DuckDB's must give back."""

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from plainqtl.store.coded_writer import CodedWriter
from plainqtl.store.encodings import codes


def coded(indices, entries):
    return pa.DictionaryArray.from_arrays(indices, entries)


def example(rows, entries):
    """With a column for each way of writing one."""
    rng = np.random.default_rng(rows)
    indices = rng.integers(entries, size=rows, dtype=np.int32)
    indices[-1] = entries - 1
    steps = rng.choice([0, 7, 65535, 65536, -1, 2**31], rows, p=[0.5, 0.4, 0.097, *[0.001] * 3])
    texts = pa.array(["spare", "", *(f"é{number}" for number in range(1, entries))])[1:]
    gaps = rng.random(rows) < 0.3
    columns = {
        "text": coded(indices, texts),
        "count": coded(indices, pa.array(rng.integers(-9, 9, entries), pa.int32())),
        "share": coded(indices, rng.random(entries)),
        "other": coded(indices[::-1].copy(), rng.random(entries)),
        "rising": (np.cumsum(steps) - 5).astype(np.int32),
        "long": rng.integers(2**40, size=rows),
        "single": rng.random(rows, np.float32),
        "gappy": pa.array(rng.random(rows), mask=gaps),
        "absent": pa.nulls(rows, pa.float32()),
    }
    return pa.record_batch(columns)


def decoded(batch):
    types = [getattr(field.type, "value_type", field.type) for field in batch.schema]
    return pa.table(batch).cast(pa.schema(zip(batch.schema.names, types, strict=True)))


def write(path, schema, batches):
    writer = CodedWriter(path, schema, rising=["rising"], bounded=["text", "count"])
    for batch in batches:
        writer.write(batch)
    writer.finish({b"key": b"value" * 100})
    return pq.ParquetFile(path, page_checksum_verification=True)


@pytest.mark.parametrize(
    ("rows", "entries"),
    [(1, 1), (2, 5), (257, 3), (258, 256), (2000, 256), (2001, 257), (270_000, 65_537)],
)
def test_columns_come_back(rows, entries, tmp_path):
    batch = example(rows, entries)
    expected = decoded(batch)
    file = write(tmp_path / "file", expected.schema, [batch])
    assert file.read().equals(expected)
    assert file.metadata.metadata == {b"key": b"value" * 100}
    query = duckdb.read_parquet(str(tmp_path / "file"))
    assert pa.table(query.arrow()).cast(expected.schema).equals(expected)
    as_codes = pq.read_table(tmp_path / "file", read_dictionary=["text"])
    assert decoded(as_codes).equals(expected)


def test_row_groups_have_bounds_that_hold_their_values(tmp_path):
    batch = example(1000, 10)
    expected = decoded(batch)
    parts = pa.table(batch).to_batches(61)
    file = write(tmp_path / "file", expected.schema, parts)
    assert file.read().equals(expected)
    for group, part in enumerate(parts):
        for column in (0, 1):
            bounds = file.metadata.row_group(group).column(column).statistics
            values = part[column].to_pylist()
            assert bounds.min <= min(values) and max(values) <= bounds.max


def test_indices_are_no_wider_than_fastparquet_reads():
    width, _, content = codes(np.array([65_536, 1]), 65_537)
    assert (width, bytes(content[:6])) == (bytes([24]), b"\0\0\1\1\0\0")


def test_columns_that_would_be_lost_are_refused(tmp_path):
    batch = example(10, 2)
    with pytest.raises(TypeError, match="The columns are"):
        write(tmp_path / "file", decoded(batch).schema.remove(0), [batch])
    with pytest.raises(TypeError, match="flag is bool"):
        write(tmp_path / "file", pa.schema({"flag": pa.bool_()}), [])


def test_a_file_without_rows_has_its_columns(tmp_path):
    schema = decoded(example(1, 1)).schema
    assert write(tmp_path / "file", schema, []).read().equals(schema.empty_table())


def test_pages_have_checksums(tmp_path):
    batch, path = example(500, 10), tmp_path / "file"
    file = write(path, decoded(batch).schema, [batch])
    data = path.read_bytes()
    for column in map(file.metadata.row_group(0).column, range(batch.num_columns)):
        start = column.dictionary_page_offset or column.data_page_offset
        changed = bytearray(data)
        changed[start + column.total_compressed_size - 1] ^= 1
        with pytest.raises(OSError, match="CRC"):
            pq.ParquetFile(pa.BufferReader(changed), page_checksum_verification=True).read()
