"""The commands of docs/recipes.md and the code of docs/python.md, as they are written."""

import gzip
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import TESTDATA, write_vcf
from scipy import stats
from typer.testing import CliRunner

import plainqtl
from plainqtl import InputError, UsageError
from plainqtl.cli.main import app

DOCS = Path(__file__).parents[2] / "docs"
QUICK = ["--null-samples", "100", "--threads", "1"]


def follow(title):
    (section,) = re.findall(
        rf"## {title}\n(.*?)\n## ", (DOCS / "recipes.md").read_text("utf-8"), re.S
    )
    blocks = re.findall(r"```sh\n(.*?)```", section, re.S)
    for line in "".join(blocks).replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line)
        result = CliRunner().invoke(app, words + QUICK * (words[0] == "run"))
        assert (program, result.exit_code) == ("plainqtl", 0), result.output


def write_gzipped(name, lines):
    Path(name).write_bytes(gzip.compress("".join(line + "\n" for line in lines).encode()))


@pytest.fixture
def study(cohort, tmp_path, monkeypatch):
    """30 genes, with the genotypes of chr1 and chr2, an annotation and covariates in the folder."""
    monkeypatch.chdir(tmp_path)
    cohort = cohort.with_genes(list(range(0, 150, 5)))
    autosomal = [record for record in cohort.records() if record[0] != "chr3"]
    text = write_vcf(tmp_path / "g.vcf", cohort.samples, autosomal).read_text()
    write_gzipped("genotypes.vcf.gz", text.splitlines())
    cohort.covariates.to_csv("covariates.tsv", sep="\t", index_label="ID")
    records = [
        f"{gene.chrom}\t.\tgene\t{gene.end}\t{gene.end + 900}\t.\t+\t.\t"
        f'gene_id "{gene.phenotype_id}"; gene_name "N{gene.Index}";'
        for gene in cohort.genes.itertuples()
    ]
    write_gzipped("genes.gtf.gz", records)
    return cohort


@pytest.fixture
def pseudobulk(study):
    random = np.random.default_rng(0)
    cells = pd.Series([0, 9, 10, *random.integers(11, 400, 67)], study.samples, name="n")
    per_cell = np.geomspace(0.001, 3, 30)[:, None] * np.exp(study.values / 2)
    counts = pd.DataFrame(
        random.poisson(per_cell * cells.to_numpy()), study.genes.phenotype_id, study.samples
    )
    counts.to_csv("monocytes.tsv", sep="\t")
    cells.to_csv("monocytes.cells.tsv", sep="\t", index_label="donor")
    return counts, cells


def test_pseudobulk(pseudobulk):
    counts, cells = pseudobulk
    follow("Single-cell pseudobulk")
    run = plainqtl.load("monocytes")
    kept = cells[2:]
    assert list(run.table("samples").sample_id) == list(kept.index)
    assert "log_cells" in run.summary["covariates"]["used"]
    written = pd.read_table("monocytes.log_cells.tsv", index_col=0).log_cells
    np.testing.assert_allclose(written[kept.index], np.log(kept))
    seen = (counts[kept.index] > 0).mean(axis=1) >= 0.5
    assert set(run.genes.phenotype_id) == set(seen.index[seen]) and not seen.all()


def test_a_covariate_that_the_user_has_extended_is_never_replaced(pseudobulk):
    options = {"counts": pseudobulk[0], "cells": pseudobulk[1], "genes": "genes.gtf.gz"}
    plainqtl.normalize(out="x.bed", **options)
    with pytest.raises(plainqtl.OutputError, match=r"log_cells.*--overwrite"):
        plainqtl.normalize(out="x.bed.gz", min_cells=100, **options)
    pd.read_table("x.log_cells.tsv").assign(age=1).to_csv("x.log_cells.tsv", sep="\t", index=False)
    with pytest.raises(plainqtl.OutputError, match="has changed since"):
        plainqtl.normalize(out="x.bed", overwrite=True, **options)


def test_tables_of_cells(pseudobulk, caplog):
    counts, cells = pseudobulk

    def normalize(cells, **options):
        out = plainqtl.normalize(
            counts=counts, genes="genes.gtf.gz", cells=cells, out="x.bed", overwrite=True, **options
        )
        return out.read_text(), Path("x.log_cells.tsv").read_text()

    expected = normalize(cells)
    assert "2 of 70 samples have fewer than 10 cells" in caplog.text
    cells.to_csv("bare.tsv", sep="\t", header=False)
    for table in (
        "bare.tsv",
        cells[::-1].to_frame().T,
        pd.DataFrame({"age": 5, "psbulk_n_cells": cells}),
    ):
        assert normalize(table) == expected
    donors = pd.Series([f"D{number}" for number in range(70)], cells.index)
    assert f"\nD2\t{np.log(10)}\n" in normalize(cells, sample_map=donors)[1]
    faults = {
        "lacks 1 samples": cells[1:],
        "no number of cells": cells / 1000,
        "has '', which": cells.where(cells != 10),
        "has 'few', which": cells.map(lambda number: "few" if number < 50 else "many"),
        "has B, T beside .* n_cells": pd.DataFrame({"B": cells, "T": cells}),
        "has nothing beside": cells.index,
        "at least two samples": cells.clip(upper=9),
    }
    for message, table in faults.items():
        with pytest.raises(InputError, match=message):
            normalize(table)


@pytest.fixture
def introns(study):
    """Two in each gene. Cluster 0 has a strong QTL, 1 few reads, 2 no variation, and 3 a gap."""
    random = np.random.default_rng(0)
    totals = random.poisson(40, (30, 70))
    totals[1, 30:] = totals[3, 5] = 0
    shares = np.full(totals.shape, 0.4)
    near = study.variants.query("chrom == 'chr1'").pos.sub(study.genes.end[0]).abs().nsmallest(20)
    shares[0] = 0.2 + 0.3 * max(study.dosages[near.index], key=np.var)
    shares[2] = 1
    first = random.binomial(totals, shares)
    ids = [
        f"{gene.chrom}:{gene.end + 100}:{gene.end + end}:clu_{gene.Index}_+"
        for gene in study.genes.itertuples()
        for end in (300, 500)
    ]
    reads = pd.DataFrame(np.stack([first, totals - first], 1).reshape(60, 70), ids, study.samples)
    ratios = reads.astype(str) + "/" + np.repeat(totals, 2, axis=0).astype(str)
    ratios.to_csv("study_perind.counts.gz", sep=" ", index_label="chrom")
    reads.to_csv("study_perind_numers.counts.gz", sep=" ", index_label=False)
    return reads, ratios


def write_prepared(samples, ids):
    """As prepare_phenotype_table.py does: without `chr`, and with a file for every chromosome."""
    random = np.random.default_rng(1)
    for chrom in "1234":
        own = [name[3:] for name in ids if name.startswith(f"chr{chrom}:")]
        rows = [[*name.split(":")[:3], name, *random.normal(size=70)] for name in own]
        table = pd.DataFrame(rows, columns=["#Chr", "start", "end", "ID", *samples])
        table.to_csv(f"study_perind.counts.gz.qqnorm_chr{chrom}.gz", sep="\t", index=False)
        Path(f"study_perind.counts.gz.qqnorm_chr{chrom}.gz.tbi").write_bytes(b"TBI\1")
    components = pd.DataFrame(random.normal(size=(3, 70)), [1, 2, 3], samples)
    components.to_csv("study_perind.counts.gz.PCs", sep="\t", index_label="id")


def test_leafcutter(introns):
    reads, _ = introns
    write_prepared(reads.columns, reads.index)
    follow("Splicing from LeafCutter")
    run = plainqtl.load("splicing")
    assert list(run.egenes.group_id[:1]) == ["chr1:clu_0_+"]
    assert set(run.pairs("N0").phenotype_id) == set(reads.index[:2])
    values = pd.read_table("introns.bed.gz", index_col=3).iloc[:, 3:]
    assert set(reads.index) - set(values.index) == set(reads.index[2:6])
    shares = reads.iloc[6] / reads.iloc[6:8].sum()
    scores = pd.Series(stats.norm.ppf(shares.rank() / 70))
    np.testing.assert_allclose(values.loc[reads.index[6]], scores.fillna(scores.mean()), atol=1e-6)

    prepared = plainqtl.load("prepared")
    assert len(prepared.genes) == 60 and prepared.genes.phenotype_id.str.count(":").eq(3).all()
    assert prepared.summary["covariates"]["used"] == ["1", "2", "3", "age", "sex"]
    assert "1:clu_0_+" in set(prepared.table("groups").group_id)


def test_leafcutters_other_forms(introns):
    reads, ratios = introns

    def normalize(counts, **options):
        return plainqtl.normalize(counts=counts, out="x.bed", overwrite=True, **options).read_text()

    expected = normalize("study_perind.counts.gz")
    for counts in (
        "study_perind_numers.counts.gz",
        reads[::-1],
        ratios.assign(gene="x").reset_index(),
    ):
        assert normalize(counts) == expected
    for ending in ("", "_NA", "_+:ENSG00000000003.14"):
        renamed = reads.rename(lambda name, ending=ending: name.replace("_+", ending))
        assert normalize(renamed) == expected.replace("_+", ending)
    # The file's own totals hold where introns have been removed.
    assert set(normalize(ratios[::2]).splitlines()) < set(expected.splitlines())
    assert "\tchr1:clu_0_+\t+\t" in normalize(reads, layout="qtltools")

    for cell, message in (("3", "not two counts"), ("a/4", "not two"), ("5/4", "has 5 reads")):
        broken = ratios.copy()
        broken.iloc[7, 2] = cell
        with pytest.raises(InputError, match=f"row 8.* {message}"):
            normalize(broken)
    with pytest.raises(InputError, match="whole numbers"):
        normalize(reads / 100)
    with pytest.raises(InputError, match="'total' is not an id of LeafCutter's"):
        normalize(reads.rename({reads.index[9]: "total"}))
    with pytest.raises(UsageError, match="not for LeafCutter's"):
        normalize(reads, transform="log-cpm")
    with pytest.raises(UsageError, match="--genes is required"):
        normalize(reads.rename(lambda name: name.replace(":", "-")))
    with pytest.raises(InputError, match="Give it to `plainqtl normalize"):
        plainqtl.fit_covariates(expression="study_perind.counts.gz", out="fit.parquet")


def test_beds_by_a_pattern(study):
    bed = study.bed()

    def joined(pattern):
        return plainqtl.impute(expression=pattern, out="all.bed", overwrite=True).read_text()

    bed[:10].to_csv("part1", sep="\t", index=False)
    bed[10:].iloc[:, [*range(4), *range(73, 3, -1)]].to_csv("part2", sep="\t", index=False)
    assert joined("part*") == joined(bed)
    for message, part in (("more than once", bed[:1]), ("same samples", bed.iloc[:, :-1])):
        part.to_csv("part3", sep="\t", index=False)
        with pytest.raises(InputError, match=message):
            joined("part*")
    with pytest.raises(InputError, match="No file with genes in it matches"):
        joined("other*")


def test_x(study):
    male = study.covariates.loc["sex"].to_numpy() == 2
    study.genes["chrom"] = study.genes.chrom.replace("chr3", "chrX")
    study.bed().to_csv("expression.bed.gz", sep="\t", index=False)
    records, expected = [], {}
    for record, dosages in zip(study.records(), study.dosages, strict=True):
        if record[0] == "chr3":
            haploid = male & (int(record[1]) > 1_000_000)
            calls = np.where(haploid, (dosages > 0).astype(int).astype(str), record[9:])
            records.append(["chrX", *record[1:9], *calls])
            expected[record[2]] = np.where(haploid, 2 * (dosages > 0), dosages)
    write_gzipped(
        "chrX.vcf.gz", write_vcf(Path("x.vcf"), study.samples, records).read_text().splitlines()
    )
    follow("The X chromosome")

    run = plainqtl.load("with-x")
    for gene in (20, 29):  # the first has the PAR in its window
        values = stats.norm.ppf(stats.rankdata(study.values[gene]) / 71)
        for pair in run.pairs(study.genes.phenotype_id[gene])[::7].itertuples():
            design = np.column_stack([expected[pair.variant_id], np.ones(70), study.covariates.T])
            assert pair.slope == pytest.approx(np.linalg.lstsq(design, values)[0][0], abs=1e-4)
    assert set(plainqtl.load("x-by-sex").table("interaction_genes").chrom.dropna()) == {"chrX"}

    given = {"genotypes": "chrX.vcf.gz", "expression": "expression.bed.gz", "null_samples": 100}
    sexless = plainqtl.load(plainqtl.run(out="sexless", kinship="none", **given))
    for own, warned in ((run, False), (sexless, True)):
        assert ("no covariate is called sex" in " ".join(own.summary["warnings"])) is warned


def test_the_python_page(tmp_path, monkeypatch):
    (tmp_path / "testdata").symlink_to(TESTDATA)
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text("utf-8"), re.S):
        exec(block, names)
    for table in ("pairs", "sets", "posteriors"):
        assert set(names[table].phenotype_id) == {names["best"]}
