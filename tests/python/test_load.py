"""`load` gives what the files hold, and says how to make what is absent."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from cohorts import TESTDATA

import plainqtl
from plainqtl import InputError, UsageError

STORED = Path(__file__).parents[1] / "stored"


def test_the_tables_of_a_run(default_run):
    run = plainqtl.load(default_run.folder)
    pd.testing.assert_frame_equal(run.genes, default_run.table("genes"))
    pd.testing.assert_frame_equal(run.table("samples"), default_run.table("samples"))
    listed = pd.read_table(default_run.folder / "egenes.tsv").phenotype_id
    assert list(run.egenes.phenotype_id) == list(listed) and len(listed)
    assert run.summary == default_run.summary
    assert f"{len(listed)} eGenes at an FDR of 0.05" in repr(run)
    for gene in run.genes.phenotype_id[run.genes.status == "tested"][::100]:
        expected = default_run.pairs.query("phenotype_id == @gene").reset_index(drop=True)
        pd.testing.assert_frame_equal(run.pairs(gene.lower()), expected)


def test_what_is_absent(default_run):
    run = plainqtl.load(default_run.folder)
    absent = {
        "credible_sets": "`plainqtl fine-map` makes it",
        "weights": "plainqtl.predict_weights.* folder=OUT",
        "groups": "`plainqtl run` with --phenotype-groups",
        "interaction_pairs": "`plainqtl run` with --interaction",
    }
    for name, message in absent.items():
        assert name not in run.tables
        with pytest.raises(InputError, match=message):
            run.table(name)
    with pytest.raises(InputError, match=r"no gene GENE00001\. The nearest"):
        run.pairs("GENE00001")
    wrong = [("pip", None, "They are .* pips"), ("pairs", None, "gene="), ("samples", "x", "gene=")]
    for name, gene, message in wrong:
        with pytest.raises(UsageError, match=message):
            run.table(name, gene=gene)
    with pytest.raises(InputError, match="not a finished run"):
        plainqtl.load(TESTDATA)


def test_follow_ups(default_run, tmp_path):
    run = plainqtl.load(shutil.copytree(default_run.folder, tmp_path / "run"))
    genes = list(run.egenes.phenotype_id[:2])
    plainqtl.fine_map(run, gene=genes, chunk="1/1", threads=1)
    with pytest.raises(InputError, match="--merge"):
        run.table("pips")
    made = plainqtl.fine_map(run, merge=run, threads=1)
    assert "credible_sets" in run.tables
    pd.testing.assert_frame_equal(run.table("credible_sets"), pd.read_parquet(made))
    assert set(run.table("pips", gene=genes[1]).phenotype_id) == {genes[1]}

    out = plainqtl.predict_weights(run, out=tmp_path / "twas", gene=genes, folds=0, threads=1)
    assert set(run.table("predictors", folder=out).phenotype_id) == set(genes)
    with pytest.raises(InputError, match="does not belong here"):
        plainqtl.load(STORED / "version-2").table("weights", folder=out)


@pytest.mark.parametrize(
    ("version", "qval"), [("version-1", "qval"), ("version-2", "qval_weighted")]
)
def test_released_formats(version, qval):
    folder = STORED / version
    run = plainqtl.load(folder)
    groups = pd.read_parquet(folder / "groups.parquet")
    assert set(run.egenes.group_id) == set(
        groups.group_id[groups[qval] <= run.summary["settings"]["fdr"]]
    )
    group = groups.group_id[0]
    members = run.table("genes", gene=group)
    for name in run.tables:
        table = run.table(name, gene=group if name.endswith("pairs") else None)
        assert "phenotype_id" in table
    assert len(run.pairs(group)) == members.num_var.sum() > 0
    assert "independent" in repr(run)
