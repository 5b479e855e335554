"""Settings are compared whole, and an older file has the settings that it was made under."""

import shutil
from pathlib import Path

import pytest

import plainqtl
from plainqtl import InputError
from plainqtl.store import parquet, versions
from plainqtl.store.record import Record, StoredSettings

FIRST = Path(__file__).parents[1] / "stored" / "version-1"


def settings(**steps):
    return StoredSettings({"fit": {"model": "cmk"}} | steps)


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (settings(null={"seed": 0}), None),
        (settings(), None),
        (settings(null={"seed": 1}), "--seed 0, not 1"),
        (settings(null={"seed": 0, "new_flag": 2}), "--new-flag unset, not 2"),
        (settings(null={}), "--seed 0, not unset"),
        (settings(other_step={"seed": 1}), "--seed 0, not 1"),
        (settings(other_step={"own": 1}), None),
    ],
)
def test_a_shared_step_is_compared_whole(other, difference):
    assert settings(null={"seed": 0}).difference(other) == difference


def test_a_record_comes_back_as_it_went():
    record = Record("id", settings(null={"seed": 3}), chunk="1/2", details={"own": [1]})
    assert Record.from_json(record.as_json()) == record


def test_an_older_file_gets_the_value_that_it_was_made_under(monkeypatch):
    monkeypatch.setitem(versions.ADDED_SETTINGS, "null", {"new_flag": "as before"})
    assert parquet.read_record(FIRST / "null.parquet").settings.flat["new_flag"] == "as before"
    assert "new_flag" not in parquet.read_record(FIRST / "fit.parquet").settings.flat


def test_chunks_with_and_without_a_new_flag_do_not_merge(tiny, tmp_path, monkeypatch):
    files = tiny.write(tmp_path)
    plainqtl.run(out=tmp_path / "1", chunk="1/2", **files)
    with monkeypatch.context() as later:
        add = StoredSettings.with_step
        later.setattr(
            StoredSettings,
            "with_step",
            lambda self, step, values: add(self, step, values | {"new_flag": 1} if values else {}),
        )
        plainqtl.run(out=tmp_path / "2", chunk="2/2", **files)
    fit = shutil.copy(tmp_path / "1" / "fit.parquet", tmp_path)
    with pytest.raises(InputError, match="--new-flag 1, not unset"):
        plainqtl.adjust([tmp_path / "1", tmp_path / "2"], fit=fit, out=tmp_path / "out")
