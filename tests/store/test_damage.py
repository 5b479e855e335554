"""A stored file with one byte changed is refused, or else reads as it did."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from plainqtl import InputError
from plainqtl.store import parquet

FOLDER = Path(__file__).parents[1] / "stored" / "version-2"
FILES = sorted(path for path in FOLDER.rglob("*.parquet") if path.is_file())


def read_whole(path):
    record = parquet.read_record(path)
    with parquet.reading(path) as file:
        return record, file.read(use_threads=False).to_pydict(), file.metadata.metadata


@pytest.mark.parametrize("source", FILES, ids=lambda path: str(path.relative_to(FOLDER)))
def test_a_changed_byte_is_noticed(source, tmp_path):
    data, path = source.read_bytes(), tmp_path / "changed.parquet"
    expected = repr(read_whole(source))
    rng = np.random.default_rng(0)
    footer = int.from_bytes(data[-8:-4], "little") + 8
    places = [*rng.integers(len(data) - footer, size=60), *rng.integers(-footer, 0, size=60)]
    refused = 0
    for place in places:
        changed = bytearray(data)
        changed[place] ^= 1 << rng.integers(8)
        path.write_bytes(changed)
        try:
            assert repr(read_whole(path)) == expected
        except InputError as error:
            assert "changed.parquet" in str(error)
            refused += 1
    assert refused > 80


def test_a_new_file_cannot_pass_for_one_without_a_checksum(tmp_path):
    path = Path(shutil.copy(FOLDER / "genes.parquet", tmp_path))
    path.write_bytes(path.read_bytes().replace(b'"format_version": 2', b'"format_version": 1'))
    with pytest.raises(InputError, match="does not match its checksum"):
        parquet.read_record(path)


def test_a_filtered_copy_is_not_taken_for_the_original(tmp_path):
    pq.write_table(pq.read_table(FOLDER / "genes.parquet")[:3], tmp_path / "some.parquet")
    with pytest.raises(InputError, match="another program has rewritten it"):
        parquet.read_record(tmp_path / "some.parquet")
