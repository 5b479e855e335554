import numpy as np
import pandas as pd
import pysam
import pytest
from cohorts import TESTDATA, Run
from forms import save
from scipy import stats

import plainqtl
from plainqtl import InputError, OutputError
from plainqtl.stats.tmm import tmm_factors

DONORS = [f"GTEX-1{i:02d}AB" for i in range(10)]
SAMPLES = [f"{donor}-0226-SM-5GZZ{i}" for i, donor in enumerate(DONORS)]
GENES = [f"ENSG{i:011d}" for i in range(60)]
STARTS, STRANDS = 900_000 - 10_000 * np.arange(60), ["+", "-"] * 30
COUNTS = np.random.default_rng(0).poisson(np.geomspace(0.1, 900, 60)[:, None] * np.arange(1, 11))


def gct(path, values=COUNTS, ids=tuple(f"{name}.5" for name in GENES)):
    rows = [[name, "symbol", *row] for name, row in zip(ids, values, strict=True)]
    return save([["#1.2"], values.shape, ["Name", "Description", *SAMPLES], *rows], path, "gzip")


def gtf(path, kinds=("gene", "exon"), suffix=".5", chrom="chr1"):
    rows = [
        [chrom, "H", kind, start, start + 500, ".", strand, ".", f'gene_id "{name}{suffix}"; x 1;']
        for name, start, strand in zip(GENES, STARTS, STRANDS, strict=True)
        for kind in kinds
    ]
    return save([["##description: a test"], *rows], path)


def normalized(folder, **arguments):
    arguments = {"counts": gct(folder / "c.gct"), "genes": gtf(folder / "g.gtf")} | arguments
    out = plainqtl.normalize(out=folder / "out.bed.gz", overwrite=True, **arguments)
    return pd.read_csv(out, sep="\t", index_col="gene_id")


def test_the_recipe(tmp_path):
    tpm = np.ones(COUNTS.shape)
    tpm[50, 1:], tpm[51, 2:] = 0.09, 0.09
    found = normalized(tmp_path, tpm=gct(tmp_path / "tpm.gct", tpm))
    kept = np.flatnonzero(((COUNTS >= 6).sum(axis=1) >= 2) & (np.arange(60) != 50))[::-1]
    assert 40 < len(kept) < 59 and list(found.index) == [f"{GENES[i]}.5" for i in kept]
    scaled = COUNTS[kept] / (COUNTS.sum(axis=0) * tmm_factors(COUNTS.astype(float)))
    expected = stats.norm.ppf(stats.rankdata(scaled, axis=1) / 11)
    np.testing.assert_allclose(found[DONORS], expected, atol=1e-6)
    tss = STARTS[kept] + 500 * (kept % 2)
    assert (list(found.start), list(found.end)) == (list(tss - 1), list(tss))
    with pysam.TabixFile(str(tmp_path / "out.bed.gz")) as indexed:
        assert len(list(indexed.fetch("chr1", tss[0] - 1, tss[0]))) == 1


def test_every_kind_of_counts_and_annotation(tmp_path):
    expected, ids = normalized(tmp_path), [f"{name}.5" for name in GENES]
    notes = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]
    rows = [
        [name, "1;1", "5;9", "7;20", "+;+", 15, *row] for name, row in zip(ids, COUNTS, strict=True)
    ]
    counts = {
        "featureCounts": [["# Program:featureCounts v2; Command: x"], [*notes, *SAMPLES], *rows],
        "plain": [["", *SAMPLES], *([x[0], *x[6:]] for x in rows), ["__no_feature", *range(10)]],
    }
    for name, table in counts.items():
        assert normalized(tmp_path, counts=save(table, tmp_path / name)).equals(expected)
    places = list(zip(GENES, STARTS, STRANDS, strict=True))
    bed = [["chr1", start - 1, start + 500, name, 0, strand] for name, start, strand in places]
    table = [[name, "chr1", start, start + 500, strand] for name, start, strand in places]
    for genes in (
        gtf(tmp_path / "other-version.gtf", suffix=".12"),
        gtf(tmp_path / "exons-only.gtf", kinds=["exon"], suffix=""),
        save(bed, tmp_path / "genes.bed"),
        save([["gene_id", "chr", "start", "end", "strand"], *table], tmp_path / "g.csv", "commas"),
    ):
        assert normalized(tmp_path, genes=genes).equals(expected)


def test_par_y_copies_and_unmatched_genes(tmp_path, caplog):
    ids = [*(f"{name}.5" for name in GENES[:59]), "novel", f"{GENES[58]}.5_PAR_Y"]
    counts = gct(tmp_path / "par.gct", np.vstack([COUNTS, 0 * COUNTS[0]]), ids)
    on_x, on_y = (
        gtf(tmp_path / "x", chrom="chrX"),
        gtf(tmp_path / "y", suffix=".5_PAR_Y", chrom="Y"),
    )
    on_x.write_text(on_y.read_text() + on_x.read_text())
    found = normalized(tmp_path, counts=counts, genes=on_x)
    assert set(found["#chr"]) == {"chrX"} and ids[58] in found.index
    assert "1 expressed genes are not in" in caplog.text and "novel" in caplog.text


def test_samples_are_selected_before_tmm(tmp_path):
    found = normalized(tmp_path, samples=save([[name] for name in SAMPLES[3:]], tmp_path / "keep"))
    rows = [
        ["gene", *DONORS[3:]],
        *([f"{g}.5", *x[3:]] for g, x in zip(GENES, COUNTS, strict=True)),
    ]
    assert found.equals(normalized(tmp_path, counts=save(rows, tmp_path / "fewer")))
    mapping = save(zip(SAMPLES[3:], DONORS[3:], strict=True), tmp_path / "map")
    assert found.equals(normalized(tmp_path, sample_map=mapping))
    assert list(normalized(tmp_path, keep_sample_ids=True))[3:] == SAMPLES


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ((3, 2), -1, "not negative"),
        ((slice(None), 2), 0, "has no reads"),
        ((slice(None), 9), COUNTS[:, :9].sum(axis=1), "is a total"),
    ],
)
def test_impossible_counts(place, value, message, tmp_path):
    counts = COUNTS.copy()
    counts[place] = value
    with pytest.raises(InputError, match=message):
        normalized(tmp_path, counts=gct(tmp_path / "bad.gct", counts))
    assert not list(tmp_path.glob("*out*"))


def test_qtltools_layout(tmp_path):
    four, six = normalized(tmp_path), normalized(tmp_path, layout="qtltools")
    assert list(six)[3:5] == ["group_id", "strand"]
    assert six.drop(columns=["group_id", "strand"]).equals(four)
    assert list(six.strand) == [STRANDS[GENES.index(name[:-2])] for name in six.index]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.log2(1 + COUNTS), "logarithms or TPM"),
        (1e6 * COUNTS / COUNTS.sum(axis=0), "logarithms or TPM"),
        (COUNTS // ([100] + [1] * 9), f"usual reads: {DONORS[0]}"),
    ],
)
def test_doubtful_counts_get_a_warning(values, message, tmp_path, caplog):
    caplog.set_level("WARNING", "plainqtl")
    normalized(tmp_path)
    assert not caplog.text
    normalized(tmp_path, counts=gct(tmp_path / "odd.gct", values))
    assert message in caplog.text


def test_a_name_without_gz_gets_plain_text(tmp_path):
    expected, files = (
        normalized(tmp_path),
        {"counts": tmp_path / "c.gct", "genes": tmp_path / "g.gtf"},
    )
    plain = plainqtl.normalize(out=tmp_path / "plain.bed", **files)
    assert pd.read_table(plain, index_col="gene_id").equals(expected)


def test_a_different_output_is_not_replaced(tmp_path):
    normalized(tmp_path)
    files = {"counts": tmp_path / "c.gct", "genes": tmp_path / "g.gtf"}
    with pytest.raises(OutputError, match="--overwrite"):
        plainqtl.normalize(out=tmp_path / "out.bed.gz", min_reads=100, **files)


def test_from_counts_to_egenes(inputs, default_run, tmp_path):
    expression = plainqtl.normalize(
        counts=TESTDATA / "counts.gct.gz", genes=TESTDATA / "genes.gtf.gz", out=tmp_path / "e.gz"
    )
    found = Run(plainqtl.run(out=tmp_path / "out", **inputs | {"expression": expression}))
    assert found.summary["egenes"] > 0.7 * default_run.summary["egenes"]
