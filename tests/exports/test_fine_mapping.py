import numpy as np
import pandas as pd
import pytest
from cohorts import bgzip, write_vcf
from dense import Twin
from numpy.testing import assert_allclose

import plainqtl
from plainqtl.errors import InputError
from plainqtl.exports import fine_mapping
from plainqtl.store.fit_file import read_fit


def loci(run, **options):
    out = plainqtl.export(run.folder, out=run.folder.parent / "loci", format="susie", **options)
    for row in pd.read_csv(out / "out.loci.tsv", sep="\t").itertuples():
        ld = (np.load if row.ld_file.endswith(".npy") else np.loadtxt)(out / row.ld_file)
        yield row, pd.read_csv(out / row.sumstats_file, sep="\t"), ld


@pytest.mark.parametrize(
    ("model", "ld_format"),
    [
        ({"model": "pca", "factors": 5}, "text"),
        ({"model": "cmk", "clusters": 4}, "text"),
        ({"model": "cmk", "clusters": 4, "leave_out": "gene"}, "npy"),
    ],
)
def test_ld_is_under_the_genes_own_precision(cohort, tmp_path, monkeypatch, model, ld_format):
    monkeypatch.setattr(fine_mapping, "_CELLS_AT_ONCE", 500)
    cohort.dosages[::2] = 2 - cohort.dosages[::2]
    cohort.dosages[::5, :3] = np.nan
    run = cohort.run(tmp_path, **model)
    twin, genes = Twin(cohort, read_fit(run.folder / "fit.parquet")), [0, 3, 45, 70, 149]
    indexed = bgzip(tmp_path / "genotypes.vcf", "tbi")
    names = list(cohort.genes.phenotype_id[genes])
    found = loci(run, gene=names, genotypes=indexed, ld_format=ld_format)
    for gene, (row, statistics, ld) in zip(genes, found, strict=True):
        pairs, x = twin.pairs(gene), twin.variants(gene)[1] @ twin.complement
        forms = x @ twin.precision(gene) @ x.T
        assert list(statistics.variant_id) == list(pairs.id)
        assert_allclose(ld, forms / np.sqrt(np.outer(*[forms.diagonal()] * 2)), atol=1e-5)
        assert_allclose(statistics.z, pairs.slope / pairs.slope_se, 1e-4, 1e-4)
        assert_allclose(statistics.varbeta, pairs.slope_se**2, 1e-4)
        assert_allclose([row.N, row.dof, row.sdY], [70, twin.n - 1, twin.sd[gene]], 1e-5)


def test_a_narrower_window_is_a_part_of_the_whole(tiny, tmp_path):
    run, gene = tiny.run(tmp_path), tiny.genes.iloc[7]
    ((_, whole, whole_ld),) = loci(run, gene=gene.phenotype_id)
    ((_, part, ld),) = loci(run, gene=gene.phenotype_id, window=400_000, overwrite=True)
    kept = (abs(whole.pos - gene.end) <= 400_000).to_numpy()
    assert 1 < kept.sum() < len(whole) and list(part.variant_id) == list(whole.variant_id[kept])
    assert_allclose(ld, whole_ld[np.ix_(kept, kept)], atol=2e-6)


@pytest.mark.parametrize("change", ["flipped", "absent", "swapped"])
def test_other_genotypes_are_refused(tiny, tmp_path, change):
    run = tiny.run(tmp_path)
    pair = run.pairs.loc[run.pairs.pval_nominal.sub(0.1).abs().idxmin()]
    row = pd.Index(tiny.variants.id).get_loc(pair.variant_id)
    if change == "absent":
        tiny = tiny.with_variants(np.delete(np.arange(600), row))
    else:
        tiny.dosages[row] = (
            2 - tiny.dosages[row] if change == "flipped" else tiny.dosages[row, ::-1]
        )
    other = write_vcf(tmp_path / "other.vcf", tiny.samples, tiny.records())
    with pytest.raises(InputError, match="are not the genotypes of the run"):
        list(loci(run, gene=pair.phenotype_id, genotypes=other))
