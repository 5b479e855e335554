import numpy as np
import pandas as pd
import pytest
from cohorts import TESTDATA, Run, assert_same
from numpy.testing import assert_allclose
from pages import Page

import plainqtl
from plainqtl import InputError
from plainqtl.analyses.loci.choice import find_genes
from plainqtl.stats.tmm import tmm_factors
from plainqtl.store.results import Results

NAMING = ["gene_name", "strand", "gene_start", "gene_end"]
RECORD = "{chrom}\tx\t%s\t{start}\t{end}\t.\t{strand}\t.\t"
FORMS = {
    "genes.gtf": RECORD % "gene" + 'gene_id "{id}"; gene_name "{name}";',
    "exons.gtf": RECORD % "exon" + 'gene_id "{id}"; gene "{name}";',
    "genes.gff3": RECORD % "gene" + "ID=gene:{id};Name={name}",
    "mart.csv": "{name},{id},{chrom},{start},{end},{strand}",
}


def annotate(cohort, path, names=None, shift=0):
    """Every other gene is on the minus strand. Returns the table that the run should give."""
    genes = cohort.genes
    minus = np.arange(len(genes)) % 2 == 1
    table = pd.DataFrame(
        {
            "name": names or [f"Abc{number}" for number in range(len(genes))],
            "strand": np.where(minus, "-", "+"),
            "start": shift + np.where(minus, genes.end - 900, genes.end),
            "end": shift + np.where(minus, genes.end, genes.end + 900),
        }
    )
    rows = table.assign(id=genes.phenotype_id, chrom=genes.chrom).to_dict("records")
    header = ["Gene name,Gene stable ID,chr,start,end,strand"] * (path.suffix == ".csv")
    path.write_text("\n".join(header + [FORMS[path.name].format(**row) for row in rows]) + "\n")
    return table


@pytest.mark.parametrize("form", FORMS)
def test_names_reach_the_tables(tiny, tmp_path, form):
    table = annotate(tiny, tmp_path / form)
    run = tiny.run(tmp_path, genes=tmp_path / form, fdr=1)
    assert run.genes[NAMING].to_numpy().tolist() == table.to_numpy().tolist()
    assert list(pd.read_table(run.folder / "genes.tsv").gene_name) == list(table.name)
    assert set(pd.read_table(run.folder / "egenes.tsv").gene_name) == set(table.name)
    assert "Abc7" in Page(run.folder / "report.html").text


def test_a_plain_matrix_gives_what_its_bed_gives(tiny, tmp_path, caplog):
    annotate(tiny, genes := tmp_path / "genes.gtf")
    matrix = pd.DataFrame(tiny.values, tiny.genes.phenotype_id, tiny.samples).iloc[::-1]
    matrix.loc["unknown"] = tiny.values[0]
    matrix.to_csv(tmp_path / "matrix.csv")
    with pytest.raises(InputError, match="if --genes gives the positions"):
        tiny.run(tmp_path / "a", expression=tmp_path / "matrix.csv")
    found = tiny.run(tmp_path / "a", expression=tmp_path / "matrix.csv", genes=genes)
    assert found.warned("1 genes are not in")
    assert_same(found, tiny.run(tmp_path / "b", genes=genes))
    assert_same(found, tiny.run(tmp_path / "c"), ignore=NAMING)


def test_genes_go_by_their_names(tiny, tmp_path):
    names = ["Twin", "Twin", *(f"Abc{number}" for number in range(2, 15))]
    table = annotate(tiny, genes := tmp_path / "genes.gtf", names)
    run, ids = tiny.run(tmp_path, genes=genes), tiny.genes.phenotype_id
    assert find_genes(Results(run.folder), ["Abc3", "ABC4", ids[5]]) == list(ids[3:6])
    with pytest.raises(InputError, match=f"Twin could be any of {ids[0]}, {ids[1]}"):
        find_genes(Results(run.folder), ["Twin"])
    plainqtl.export(run.folder, format="gtex", gene="abc3", prefix="p", out=tmp_path / "x")
    (row,) = pd.read_table(tmp_path / "x/p.egenes.txt.gz")[NAMING].to_numpy().tolist()
    assert row == table.iloc[3].tolist()


def test_phenotypes_take_their_groups_name(tiny, tmp_path):
    whole = tiny.with_genes([0, 5, 10])
    annotate(whole, genes := tmp_path / "genes.gtf")
    groups = np.repeat(whole.genes.phenotype_id.to_numpy(), 5)
    tiny.genes["phenotype_id"] = [f"intron{number:02d}" for number in range(15)]
    pd.Series(groups, tiny.genes.phenotype_id).to_csv(tmp_path / "groups.csv", header=False)
    run = tiny.run(tmp_path, genes=genes, phenotype_groups=tmp_path / "groups.csv")
    assert list(run.table("groups").gene_name) == ["Abc0", "Abc1", "Abc2"]
    assert find_genes(Results(run.folder), ["Abc1"]) == list(tiny.genes.phenotype_id[5:10])


def test_an_annotation_that_does_not_fit(tiny, tmp_path):
    annotate(tiny, genes := tmp_path / "genes.gtf", shift=400_000)
    assert tiny.run(tmp_path / "a", genes=genes).warned("different genome builds")
    tiny.genes["phenotype_id"] = "other" + tiny.genes.phenotype_id
    with pytest.raises(InputError, match="none of the expression's genes"):
        tiny.run(tmp_path / "b", genes=genes)


def test_normalize_hands_on_names_and_keeps_logarithms(inputs, tmp_path):
    files = {"counts": TESTDATA / "counts.gct.gz", "genes": TESTDATA / "genes.gtf.gz"}
    bed = plainqtl.normalize(**files, transform="log-cpm", out=tmp_path / "tissue.v8.bed.gz")
    counts = pd.read_table(files["counts"], skiprows=2, index_col=0).iloc[:, 1:]
    logs = np.log2((counts + 0.5) * 1e6 / (counts.sum() * tmm_factors(counts.to_numpy(float))))
    found = pd.read_table(bed, index_col=3).iloc[:, 3:]
    assert_allclose(found, logs.loc[found.index], atol=1e-5)

    options = {"region": "chr1:1-500000", "model": "none", "null_samples": 50}
    run = Run(plainqtl.run(**inputs | {"expression": bed}, **options, out=tmp_path / "out"))
    assert run.genes.loc["GENE000001", NAMING].tolist() == ["GN1", "-", 12966, 32966]


def test_a_users_own_genes_tsv_stays(tiny, tmp_path):
    (tmp_path / "out").mkdir()
    (own := tmp_path / "out/genes.tsv").write_text("mine\n")
    assert tiny.run(tmp_path).warned("genes.tsv is not plainqtl's")
    tiny.run(tmp_path, maf=0.1, overwrite=True)
    plainqtl.run(**tiny.write(tmp_path), chunk="1/2", out=tmp_path / "out", overwrite=True)
    assert own.read_text() == "mine\n"
