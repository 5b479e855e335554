import csv
import gzip
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pysam
import pytest
from numpy.testing import assert_allclose
from pages import AWKWARD_IDS, awkward_run

import plainqtl
from plainqtl.errors import InputError, OutputError, UsageError
from plainqtl.store import pairs_file, pairs_reader
from plainqtl.tables.tsv import as_text

KEY = ["phenotype_id", "variant_id"]
STATISTICS = ["pval_nominal", "slope", "slope_se"]


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    """So that genes span row groups, and chromosomes span batches."""
    monkeypatch.setattr(pairs_file, "_ROWS_PER_GROUP", 70)
    monkeypatch.setattr(pairs_reader, "_BATCH_ROWS", 100)


@pytest.fixture
def run(cohort, tmp_path):
    """Gene bodies on both strands, some ALT alleles major, missing calls, and an insertion."""
    cohort = cohort.with_genes(list(range(0, 150, 3)))
    cohort.genes = cohort.genes.assign(
        end=cohort.genes.end + np.arange(50) * 9000, group=".", strand=["+", "-"] * 25
    )
    cohort.dosages[::3] = 2 - cohort.dosages[::3]
    cohort.dosages[::5, :4] = np.nan
    cohort.variants.loc[::7, "alt"] = "AT"
    made = cohort.run(tmp_path, fdr=0.3)
    made.cohort, made.bed = cohort, cohort.genes.set_index("phenotype_id")
    made.bed["tss"] = made.bed.end.where(made.bed.strand == "-", made.bed.start + 1)
    return made


def exported(run, **options):
    out = plainqtl.export(run.folder, out=run.folder.parent / "export", prefix="x", **options)

    def read(name):
        path = out / f"x.{name}"
        return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, sep="\t")

    return read


def assert_rows(found, expected, columns):
    """The same pairs, in any order, with these columns equal to six digits."""
    assert len(found) == len(expected) > 0
    found = found.set_index(KEY).loc[expected.set_index(KEY).index]
    assert_allclose(found[columns], expected[columns], rtol=6e-6)


def test_tensorqtl(run):
    signals = pd.read_parquet(plainqtl.call_independent(run.folder))
    read = exported(run, format="tensorqtl")
    genes = read("cis_qtl.txt.gz")
    assert " ".join(genes) == (
        "phenotype_id num_var beta_shape1 beta_shape2 true_df pval_true_df variant_id "
        "start_distance end_distance ma_samples ma_count af pval_nominal slope slope_se pval_perm "
        "pval_beta qval pval_nominal_threshold"
    )
    leads = run.genes.assign(end_distance=run.genes.pos - run.bed.end).reset_index()
    assert_rows(genes, leads, [name for name in genes if name not in KEY])
    pairs = pd.concat(read(f"cis_qtl_pairs.chr{n}.parquet") for n in (1, 2, 3))
    assert_rows(pairs, run.pairs, ["start_distance", "af", "ma_samples", "ma_count", *STATISTICS])
    assert_rows(read("cis_qtl.signif_pairs.parquet"), run.table("significant_pairs"), STATISTICS)
    assert_rows(read("cis_independent_qtl.txt.gz"), signals, ["rank", "pval_beta", *STATISTICS])


def test_gtex(run):
    def by_place(pairs):
        ids = [f"{p.chrom}_{p.pos}_{p.ref}_{p.alt}_b38" for p in pairs.itertuples()]
        distance = pairs.pos - pairs.phenotype_id.map(run.bed.tss)
        return pairs.assign(variant_id=ids, maf=0.5 - abs(pairs.af - 0.5), tss_distance=distance)

    read, columns = exported(run, format="gtex", build="b38"), ["tss_distance", "maf", *STATISTICS]
    genes, every, significant = (
        read(f"{name}.txt.gz").rename(columns={"gene_id": "phenotype_id"})
        for name in ("egenes", "allpairs", "signif_variant_gene_pairs")
    )
    assert [len(table.columns) for table in (genes, every, significant)] == [33, 9, 12]
    assert_rows(every, by_place(run.pairs), columns)
    assert_rows(genes, by_place(run.genes.reset_index()), [*columns, "qval"])
    assert list(genes.ref_factor) == list(np.where(run.genes.af > 0.5, -1, 1))
    assert_rows(significant, by_place(run.table("significant_pairs")), columns)
    best = significant.groupby("phenotype_id").pval_nominal.transform("min")
    assert list(significant.min_pval_nominal) == list(best)


def test_the_catalogue_is_sorted_and_indexed(run):
    read = exported(run, format="eqtl-catalogue")
    names = ["molecular_trait_id", "rsid", "pvalue", "beta", "se"]
    pairs = read("all.tsv.gz").rename(columns=dict(zip(names, KEY + STATISTICS, strict=True)))
    assert_rows(pairs, run.pairs, STATISTICS)
    assert pairs.groupby("chromosome").position.is_monotonic_increasing.all()
    dosages = run.cohort.dosages[pd.Index(run.cohort.variants.id).get_indexer(pairs.variant_id)]
    assert list(pairs.ac) == list(np.nansum(dosages, axis=1))
    assert list(pairs.an) == list(2 * np.isfinite(dosages).sum(axis=1))
    assert list(pairs.type) == list(pairs.alt.map({"G": "SNP", "AT": "INDEL"}))
    inside = pairs.query("chromosome == 2 and 3e6 < position <= 4e6")
    with pysam.TabixFile(str(run.folder.parent / "export/x.all.tsv.gz")) as file:
        fetched = [line.split("\t")[5] for line in file.fetch("2", 3_000_000, 4_000_000)]
    assert fetched == [f"chr2_{p.position}_A_{p.alt}" for p in inside.itertuples()] != []
    assert_allclose(read("permuted.tsv.gz").p_beta, run.genes.pval_beta, rtol=6e-6)


def test_groups_and_interactions(tiny, tmp_path):
    group_of = pd.Series([f"group{i // 5}" for i in range(15)], tiny.genes.phenotype_id)
    group_of.to_csv(tmp_path / "groups.csv", header=False)
    tiny.covariates.loc["age"].to_csv(tmp_path / "age.csv", header=False)
    run = tiny.run(
        tmp_path,
        fdr=0.9,
        phenotype_groups=tmp_path / "groups.csv",
        interaction=tmp_path / "age.csv",
    )
    read, groups = exported(run), run.table("groups")
    assert_rows(read("cis_qtl.txt.gz"), groups, ["group_size", "pval_beta", "qval"])
    limits = groups[groups.qval <= 0.9].set_index("group_id").pval_nominal_threshold
    passing = run.pairs.pval_nominal <= run.pairs.phenotype_id.map(group_of).map(limits)
    assert_rows(read("cis_qtl.signif_pairs.parquet"), run.pairs[passing], STATISTICS)
    terms = ["b_g", "b_gi", "b_gi_se", "pval_gi"]
    top = read("interaction.cis_qtl_top_assoc.txt.gz")
    assert_rows(top, run.table("interaction_genes"), [*terms, "pval_beta", "qval"])
    pairs = pd.concat(read(f"interaction.cis_qtl_pairs.chr{n}.parquet") for n in (1, 2, 3))
    assert_rows(pairs, run.table("interaction_pairs"), terms)
    permuted = exported(run, format="eqtl-catalogue")("permuted.tsv.gz")
    assert list(permuted.molecular_trait_object_id) == list(groups.group_id)


def test_choosing_genes(run, tmp_path):
    first, *_, last = run.genes.index
    (tmp_path / "genes.txt").write_text(f"gene_id\r\n{last}\r\n\r\n")
    read = exported(run, format="gtex", gene=first, genes=tmp_path / "genes.txt")
    assert list(read("allpairs.txt.gz").gene_id.unique()) == [first, last]
    with pytest.raises(OutputError, match="holds another export"):
        exported(run, format="gtex", region="2")
    read = exported(run, format="gtex", region="2", significant_only=True, overwrite=True)
    assert list(read("egenes.txt.gz").gene_id) == list(run.bed.index[run.bed.chrom == "chr2"])
    assert not (tmp_path / "export/x.allpairs.txt.gz").exists()


@pytest.mark.parametrize("layout", ["tensorqtl", "gtex", "eqtl-catalogue"])
def test_a_run_that_tested_nothing_gives_headers(tiny, tmp_path, layout):
    plainqtl.export(tiny.run(tmp_path, window=0).folder, out=tmp_path / "x", format=layout)
    assert {pd.read_csv(path, sep="\t").empty for path in tmp_path.glob("x/*.gz")} == {True}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"gene": "GENE00001"}, InputError, "no gene GENE00001. The nearest ids"),
        ({"region": "1:1-2"}, InputError, "tested none of the genes"),
        ({"format": "coloc"}, UsageError, "Choose the genes"),
        ({"window": 5}, UsageError, "--window is only for --format coloc"),
        ({"prefix": "../x"}, UsageError, "--prefix must be a plain name"),
    ],
)
def test_refusals(default_run, tmp_path, options, error, message):
    with pytest.raises(error, match=message):
        plainqtl.export(default_run.folder, out=tmp_path / "x", **options)
    assert not (tmp_path / "x").exists()


def test_a_lost_part_is_noticed(default_run, tmp_path):
    folder = shutil.copytree(default_run.folder, tmp_path / "run")
    (folder / "pairs.parquet/part-00002.parquet").unlink()
    with pytest.raises(InputError, match="A part is missing"):
        plainqtl.export(folder, out=tmp_path / "x")
    assert not (tmp_path / "x").exists()


def test_numbers_keep_six_digits_at_any_size():
    rng = np.random.default_rng(0)
    values = np.append(rng.normal(size=5000) * 10.0 ** rng.integers(-307, 40, 5000), [0, 5e-324])
    *cells, last = as_text(pa.table({"x": [*values, None]})).decode().split()[1:]
    assert [float(cell) for cell in cells] == [float(f"{x:.6g}") for x in values] and last == "NA"


def test_no_cell_is_a_formula(cohort, tmp_path, caplog):
    run, out = awkward_run(cohort, tmp_path), tmp_path / "export"
    for layout in ("tensorqtl", "gtex", "eqtl-catalogue", "coloc"):
        plainqtl.export(run.folder, out=out, format=layout, gene=AWKWARD_IDS)
    plainqtl.compare([run.folder] * 2, label=["=a", "b"], out=out / "comparison.tsv")
    assert "gain an apostrophe" in caplog.text
    assert all(path.is_file() for path in out.iterdir())
    tables = [p for p in out.iterdir() if p.suffix in (".tsv", ".gz") and ".ld." not in p.name]
    assert len(tables) == 8 + len(AWKWARD_IDS)
    for path in tables:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as file:
            rows = list(csv.reader(file, delimiter="\t"))
        assert len({len(row) for row in rows}) == 1
        cells = {cell for row in rows for cell in row}
        assert not any(cell.startswith(("=", "+", "@")) for cell in cells)
        ids = {cell.removeprefix("'") for cell in cells} & set(AWKWARD_IDS)
        assert len(ids) == (1 if ".sumstats." in path.name else len(AWKWARD_IDS))
    pairs = pd.read_parquet(out / "out.cis_qtl_pairs.chr1.parquet")
    assert set(pairs.phenotype_id) == set(AWKWARD_IDS)
