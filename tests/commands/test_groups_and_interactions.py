import numpy as np
import pandas as pd
import pytest
from cohorts import Run
from numpy.testing import assert_allclose

import plainqtl
from plainqtl.errors import InputError


def write(path, values, ids):
    pd.Series(values, ids).to_csv(path, sep="\t", header=False)
    return path


def test_chunks_give_the_same_groups_and_interactions(cohort, tmp_path):
    """The groups interleave, so that a cut by position alone would split them."""
    cohort = cohort.with_genes(list(range(0, 150, 5)))
    cohort.genes["group"] = cohort.genes.chrom + [f"-{i % 3}" for i in range(30)]
    cohort.genes["strand"] = "+"
    z = write(tmp_path / "z.tsv", np.random.default_rng(0).normal(size=70), cohort.samples)
    asked = {"interaction": z, "interaction_null_samples": 50}
    whole = cohort.run(tmp_path, model="cmk", phenotype_groups="bed", **asked)
    sizes = whole.table("groups").set_index("group_id").group_size
    assert sizes.to_dict() == cohort.genes.group.value_counts().to_dict()

    given = {"fit": whole.folder / "fit.parquet", "genotypes": tmp_path / "genotypes.vcf"}
    parts = [
        plainqtl.run(out=tmp_path / f"{k}", chunk=f"{k}/4", null_samples=200, **given)
        for k in range(1, 5)
    ] + [
        plainqtl.call_interaction(out=tmp_path / f"{k}.parquet", chunk=f"{k}/2", **given, **asked)
        for k in (2, 1)
    ]
    joined = Run(plainqtl.adjust(parts, fit=given["fit"], out=tmp_path / "joined"))
    for name in ("groups", "interaction_genes", "interaction_pairs"):
        pd.testing.assert_frame_equal(joined.table(name), whole.table(name), rtol=1e-3, atol=1e-5)
    with pytest.raises(InputError, match="interaction_pairs files lack"):
        plainqtl.adjust(parts[:-1], fit=given["fit"], out=tmp_path / "partial")


def test_a_fifth_column_is_no_group_unless_asked(tiny, tmp_path):
    tiny.genes = tiny.genes.assign(length=1000, strand="+")
    assert not (tiny.run(tmp_path).folder / "groups.parquet").exists()
    with pytest.raises(InputError, match="group 1000 has members on several chromosomes"):
        tiny.run(tmp_path, phenotype_groups="bed", overwrite=True)


def test_the_later_of_two_categories_counts_as_one(tiny, tmp_path):
    treated, tables = np.arange(70) % 2 == 0, []
    for values in (1 * treated, np.where(treated, "treated", "control")):
        z = write(tmp_path / "z.tsv", values, tiny.samples)
        run = tiny.run(tmp_path, interaction=z, interaction_null_samples=50, overwrite=True)
        tables.append(run.table("interaction_genes")[["b_g", "b_i", "b_gi", "pval_beta"]])
    assert_allclose(*tables)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([*range(69)], "has no value for 1 samples: P00070"),
        ([*range(69), "NA"], "P00070"),
        ([1] * 70, "is the same in every sample"),
        ([*"abc" * 23, "a"], "must hold one variable"),
    ],
)
def test_bad_variables(tiny, tmp_path, values, message):
    z = write(tmp_path / "z.tsv", values, tiny.samples[: len(values)])
    with pytest.raises(InputError, match=message):
        tiny.run(tmp_path, interaction=z)
