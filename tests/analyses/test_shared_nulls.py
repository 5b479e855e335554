"""Groups and tied genes under the default null, beside their own permutations."""

import numpy as np
import pandas as pd
import pytest
from cohorts import Run, simulate
from numpy.testing import assert_allclose

import plainqtl
from plainqtl import InputError
from plainqtl.analyses.cis import null_choice, null_scanner
from plainqtl.scan import sweep

GENOTYPED = 60  # phenotypes, in groups of these sizes and correlations:
GROUPS = [(1, 0), (2, -1), (4, 1), (4, 0.9), (4, 0)] * 4
DECOYS = 2000
TIED = np.arange(GENOTYPED) >= 45
OPTIONS = {"null_samples": DECOYS, "prior": "gtex"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Independent values, for which decoys and permutations mean the same."""
    rng = np.random.default_rng(0)
    cohort = simulate(samples=100, genes=2, chromosomes=1, variants=300, rare=0.3)
    sizes, correlations = np.array(GROUPS).T
    group = np.repeat(np.arange(len(GROUPS)), sizes.astype(int))
    signs = np.where(correlations[group] < 0, (-1) ** np.arange(GENOTYPED), 1)
    common = np.abs(correlations[group])[:, None]
    values = rng.normal(size=(GENOTYPED + DECOYS, 100))
    values[:GENOTYPED] *= np.sqrt(1 - common)
    values[:GENOTYPED] += signs[:, None] * np.sqrt(common) * rng.normal(size=(20, 100))[group]
    values[:GENOTYPED][TIED] = np.maximum(values[:GENOTYPED][TIED], 0.6)
    ends = 500_000 + 350_000 * group + (group % 2) * rng.integers(200_000, size=GENOTYPED)
    ends = np.append(ends, np.arange(1, DECOYS + 1))
    cohort.values = values.round(6)
    cohort.genes = pd.DataFrame(
        {
            "chrom": ["chr1"] * GENOTYPED + ["chr2", "chr3"] * (DECOYS // 2),
            "start": ends - 1,
            "end": ends,
            "phenotype_id": [f"p{number:04}" for number in range(len(ends))],
            "group_id": [f"g{number:04}" for number in [*group, *range(100, 100 + DECOYS)]],
            "strand": "+",
        }
    )
    folder = tmp_path_factory.mktemp("shared")
    run = cohort.run(folder, model="none", phenotype_groups="bed", threads=1, **OPTIONS)
    return run, {"fit": run.folder / "fit.parquet", "genotypes": folder / "genotypes.vcf"}


def test_pvalues_are_those_of_permutations(study, tmp_path):
    run, files = study
    permuted = Run(plainqtl.run(out=tmp_path / "out", null="permutation", **files, **OPTIONS))
    for name, rows in [("groups", slice(len(GROUPS))), ("genes", np.flatnonzero(TIED))]:
        ours, theirs = (own.table(name).query("status == 'tested'") for own in (run, permuted))
        for column in ("pval_beta", "pval_weighted"):
            errors = np.log(ours[column] / theirs[column]).to_numpy()[rows]
            noise = np.sqrt(2 / DECOYS / theirs[column]).to_numpy()[rows]
            assert abs(errors.mean()) < 0.06
            assert (np.abs(errors) < 0.1 + 3 * noise).all()


def test_a_group_of_one_or_of_copies_is_its_member(study):
    run, _ = study
    groups = run.table("groups").query("status == 'tested'").set_index("phenotype_id")
    genes = run.genes.loc[groups.index]
    columns = ["pval_beta", "pval_perm", "pval_weighted"]
    alone = groups.group_size == 1
    assert groups[alone][columns].equals(genes[alone][columns])
    copies = groups.group_id.isin(["g0002", "g0006", "g0012"])
    assert_allclose(groups[copies][columns], genes[copies][columns], rtol=0.06)


def test_no_gene_needs_permutations_of_its_own(study, tmp_path, monkeypatch):
    """And neither chunks, nor threads, nor the blocks' edges change the results."""
    run, files = study
    monkeypatch.delattr(null_scanner._Window, "_permuted")
    monkeypatch.setattr(sweep, "block_size", lambda samples: 37)
    parts = [
        plainqtl.run(out=tmp_path / f"{k}", chunk=f"{k}/3", threads=2, **files, **OPTIONS)
        for k in (1, 2, 3)
    ]
    joined = Run(plainqtl.adjust(parts, fit=files["fit"], out=tmp_path / "joined"))
    for name in ("genes", "groups"):
        pd.testing.assert_frame_equal(joined.table(name), run.table(name), rtol=2e-3)
    assert list(run.genes.null_source[:GENOTYPED] == "permutation") == list(TIED)


def test_nulls_of_the_old_rule_do_not_merge(study, tmp_path, monkeypatch):
    run, files = study
    options = files | {"null_samples": 100}
    new = plainqtl.calibrate_null(out=tmp_path / "1.parquet", chunk="1/2", **options)
    monkeypatch.setattr(null_choice, "SHARING_RULE", null_choice.NO_SHARING)
    old = plainqtl.calibrate_null(out=tmp_path / "2.parquet", chunk="2/2", **options)
    with pytest.raises(InputError, match="null-sharing"):
        plainqtl.adjust(
            [run.folder / "pairs.parquet", new, old], fit=files["fit"], out=tmp_path / "out"
        )
