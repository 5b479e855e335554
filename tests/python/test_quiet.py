"""What a notebook sees."""

import logging

import pytest

import plainqtl

LOGGER = logging.getLogger("plainqtl")


@pytest.fixture
def call(tiny, tmp_path):
    """It logs a step, and gives a warning."""

    def call(**options):
        out = tmp_path / "out.bed"
        plainqtl.impute(expression=tiny.bed(), out=out, method="mean", leave_out="gene", **options)

    return call


def test_without_any_logging_set_up(call, capsys, monkeypatch):
    monkeypatch.setattr(LOGGER, "propagate", False)
    monkeypatch.setattr(LOGGER, "handlers", [])
    for quiet in (False, True, False):
        call(quiet=quiet)
        printed, logged = capsys.readouterr()
        assert not printed and logged.count("Warning: --leave-out has no effect") == 1
        assert ("are missing or infinite" in logged) is not quiet
    assert not LOGGER.handlers and LOGGER.level == logging.NOTSET


def test_the_callers_own_logging(call, capsys, caplog):
    caplog.set_level(logging.INFO)
    call(quiet=True)
    assert [record.levelname for record in caplog.records] == ["WARNING"]
    call()
    assert "are missing or infinite" in caplog.text and not capsys.readouterr().err


def test_hidden_warnings_are_not_lost(call, caplog):
    caplog.set_level(logging.ERROR)
    with pytest.warns(UserWarning, match="--leave-out has no effect") as caught:
        call(quiet=True)
    assert caught[0].filename == __file__
