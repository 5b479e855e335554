from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tissues import KEY, first_tissue, quick_run

import plainqtl
from plainqtl.errors import InputError, OutputError, UsageError
from plainqtl.store import pairs_file

STORED = Path(__file__).parents[1] / "stored"
NUMBERS = ["af", "slope", "slope_se", "pval_nominal"]


def pairs_of(folder):
    return pd.read_parquet(folder / "pairs.parquet")


def look_up(folders, asked, tmp_path, **options):
    asked.to_csv(tmp_path / "pairs.tsv", sep="\t", index=False)
    options = {"out": tmp_path / "found.parquet", "overwrite": True, "threads": 1} | options
    return pd.read_parquet(plainqtl.lookup(folders, pairs=tmp_path / "pairs.tsv", **options))


def gtex_ids(rows):
    return rows.chrom + "_" + rows.pos.astype(str) + "_" + rows.ref + "_" + rows.alt + "_b38"


@pytest.mark.parametrize(
    "spell",
    [
        lambda x: x[["phenotype_id", "variant_id"]],
        lambda x: x[["phenotype_id", "chrom", "pos"]],
        lambda x: x[["phenotype_id", "chrom", "pos", "ref", "alt"]],
        lambda x: pd.DataFrame({"gene_id": x.phenotype_id.str[:-2], "variant": gtex_ids(x)}),
    ],
)
def test_every_run_counts_the_same_allele(tissues, tmp_path, spell):
    asked = pairs_of(tissues["liver"]).sample(200, random_state=0, ignore_index=True)
    found = look_up(tissues.values(), spell(asked), tmp_path)
    liver, lung, swapped = (found[found.run == x].reset_index(drop=True) for x in tissues)
    pd.testing.assert_frame_equal(liver[asked.columns], asked, check_dtype=False)

    expected = asked[KEY].merge(pairs_of(tissues["lung"]), how="left")
    is_tested = expected.slope.notna()
    assert 0.7 < is_tested.mean() < 0.9
    for own, alleles in ((lung, "same"), (swapped, "swapped")):
        np.testing.assert_allclose(own[NUMBERS], expected[NUMBERS], rtol=1e-4, atol=1e-6)
        assert own.alt.equals(asked.alt)
        assert set(own.alleles[is_tested]) == {alleles}
        assert set(own.status[~is_tested]) == {"variant_not_tested", "gene_absent"}


def test_each_reason_for_no_test_and_genes_across_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(pairs_file, "_ROWS_PER_GROUP", 17)
    cohort = first_tissue()
    cohort.values[1] = 0
    names = cohort.genes.assign(gene_name=[f"N{min(i, 38)}" for i in range(40)], strand="+")
    names = names.rename(columns={"phenotype_id": "gene_id", "end": "tss"}).drop(columns="start")
    names.to_csv(tmp_path / "genes.tsv", sep="\t", index=False)
    named = quick_run(cohort, tmp_path / "named", genes=tmp_path / "genes.tsv")
    pairs = pairs_of(named)
    every = look_up(named, pairs[["phenotype_id", "variant_id"]], tmp_path)
    pd.testing.assert_frame_equal(every[pairs.columns], pairs)

    lead = pairs.iloc[0]
    cases = [
        ("n0", lead.variant_id, "tested"),
        ("N0", f"1:{lead.pos}", "tested"),
        ("N0", f"1:{lead.pos + 1}", "variant_not_tested"),
        ("N0", "rs0", "variant_not_tested"),
        ("N0", f"2:{lead.pos}", "outside_window"),
        ("N0", f"1:{cohort.genes.end[0] + 1_000_000}", "variant_not_tested"),
        ("N0", f"1:{cohort.genes.end[0] + 1_000_001}", "outside_window"),
        ("N30", lead.variant_id, "outside_window"),
        ("N0", "NA", "no_variant_asked"),
        ("N1", lead.variant_id, "constant"),
        ("N38", lead.variant_id, "ambiguous_gene"),
        ("nothing", lead.variant_id, "gene_absent"),
    ]
    asked = pd.DataFrame(cases, columns=["gene", "variant_id", "expected"])
    unnamed = quick_run(cohort, tmp_path / "unnamed")
    found = look_up([named, unnamed], asked, tmp_path, label=["a", "b"])
    assert found.status[found.run == "a"].tolist() == asked.expected.tolist()
    assert found.slope.notna().equals(found.status == "tested")
    assert found.slope[len(cases)] == lead.slope  # by a name that only the other run knows


@pytest.mark.parametrize("version", ["version-1", "version-2"])
def test_released_runs(version, tmp_path):
    pairs = pairs_of(STORED / version)
    found = look_up(STORED / version, pairs[["phenotype_id", "variant_id"]], tmp_path)
    pd.testing.assert_frame_equal(found[pairs.columns], pairs)


@pytest.mark.parametrize("name", ["found.tsv", "found.tsv.gz", "found.parquet"])
def test_a_repeat_is_free_and_a_change_needs_overwrite(tissues, tmp_path, name):
    leads, out = tissues["liver"] / "egenes.tsv", tmp_path / name
    for _ in range(2):
        plainqtl.lookup(tissues["liver"], pairs=leads, out=out)
    read = pd.read_parquet if name.endswith("parquet") else pd.read_table
    np.testing.assert_allclose(read(out).slope, pd.read_table(leads).slope, rtol=1e-5)
    with pytest.raises(OutputError, match="--overwrite"):
        plainqtl.lookup(tissues["lung"], pairs=leads, out=out)
    plainqtl.lookup(tissues["lung"], pairs=leads, out=out, overwrite=True)
    assert set(read(out).run) == {"lung"}
    out.write_text("my notes")
    with pytest.raises(OutputError, match="did not write"):
        plainqtl.lookup(tissues["lung"], pairs=leads, out=out, overwrite=True)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("G1\trs1\nG2\trs2\n", "needs a header with phenotype_id"),
        ("gene\tchrom\tpos\nG1\t1\t5\nG2\t1\tfive\n", "line 3: 'five' is not a position"),
        ("gene\tvariant_id\teffect_allele\nG1\trs1\tA\n", "Give both ref and alt"),
        ("gene\tsnp\tREF\tALT\tA1\nG1\trs1\tA\tG\tA\n", "unclear whose effect"),
        ("gene\tsnp\tAllele1\tAllele2\nG1\trs1\tA\tG\n", "unclear whose effect"),
        ("gene\tvariant_id\nG1\trs1\n\trs2\n", "line 3: the gene is empty"),
        ("gene\tvariant_id\tref\talt\nG1\trs1\t\tA\n", "line 2: only one allele"),
    ],
)
def test_a_bad_list(tissues, tmp_path, text, said):
    (tmp_path / "pairs.tsv").write_text(text)
    with pytest.raises(InputError, match=said):
        plainqtl.lookup(tissues["liver"], pairs=tmp_path / "pairs.tsv", out=tmp_path / "x.tsv")
    assert not (tmp_path / "x.tsv").exists()


def test_a_list_that_fits_nothing_is_said_to(tissues, tmp_path, caplog):
    asked = pd.DataFrame({"gene": ["TP53"], "variant_id": ["rs1"]})
    assert look_up(tissues["liver"], asked, tmp_path).status.tolist() == ["gene_absent"]
    assert "No run has these genes: TP53" in caplog.text and "none of the pairs" in caplog.text
    with pytest.raises(UsageError, match="must end in"):
        look_up(tissues["liver"], asked, tmp_path, out=tmp_path / "found.csv")


@pytest.mark.parametrize(
    "headings", [("effect_allele", "other_allele"), ("EA", "NEA"), ("A1", "A2")]
)
def test_slopes_count_the_effect_allele_under_any_heading(tissues, tmp_path, headings):
    lead = plainqtl.load(tissues["liver"]).egenes[:1]
    pairs = lead[["phenotype_id", "variant_id", "ref", "alt"]]
    pairs = pairs.rename(columns=dict(zip(("ref", "alt"), headings, strict=True)))
    out = plainqtl.lookup(tissues["liver"], pairs=pairs, out=tmp_path / "x.parquet")
    assert list(pd.read_parquet(out).slope) == list(-lead.slope)
