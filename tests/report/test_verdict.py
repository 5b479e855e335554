"""The top of the report: warnings about the findings as a whole, and what the headline counts."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohorts import simulate
from pages import Page

import plainqtl

NO_EGENES, SCATTERED = "Next to no eGenes", "do not gather at the TSS"


@pytest.fixture(scope="module")
def study():
    """Unlinked variants, and a strong eQTL at the one nearest to every other gene."""
    cohort = simulate(samples=100, genes=210, variants=600, egene_share=0)
    cohort.dosages = np.random.default_rng(0).binomial(2, 0.3, cohort.dosages.shape).astype(float)
    for gene in cohort.genes[::2].itertuples():
        own = cohort.variants[cohort.variants.chrom == gene.chrom]
        cohort.values[gene.Index] += 1.5 * cohort.dosages[(own.pos - gene.end).abs().idxmin()]
    return cohort


def _alarms(cohort, folder, **options):
    run = cohort.run(folder, model="none", null="permutation", **options)
    alarms = [phrase for phrase in (NO_EGENES, SCATTERED) if run.warned(phrase)]
    assert ("good" in Page(run.folder / "report.html").values("class")) == (not alarms)
    return alarms


@pytest.mark.parametrize("options", [{}, {"window": 30_000}, {"fdr": 1e-60}])
def test_a_sound_study_is_green(study, tmp_path, options):
    assert _alarms(study, tmp_path, **options) == []


def test_shuffled_labels_are_not_green(study, tmp_path):
    order = np.random.default_rng(1).permutation(len(study.samples))
    assert _alarms(replace(study, dosages=study.dosages[:, order]), tmp_path) == [NO_EGENES]


def test_a_few_donors_with_many_samples_need_not_have_egenes(study, tmp_path):
    donors = [study.samples[i % 25] for i in range(100)]
    pd.Series(donors, study.samples).to_csv(tmp_path / "map.tsv", sep="\t", header=False)
    noise = np.random.default_rng(2).standard_normal(study.values.shape)
    options = {"sample_map": tmp_path / "map.tsv", "covariates": None, "null_samples": 100}
    run = replace(study, values=noise).run(tmp_path, model="none", **options, null="permutation")
    assert run.summary["egenes"] <= 2 and not run.warned(NO_EGENES)


def test_another_genome_build_is_not_green(study, tmp_path):
    genes = study.genes.assign(start=study.genes.start + 400_000, end=study.genes.end + 400_000)
    assert _alarms(replace(study, genes=genes), tmp_path) == [SCATTERED]


def test_a_cross_is_not_taken_for_another_build(study, tmp_path):
    """With a few markers to a window, the leads may well be far from their genes."""
    cross = study.copy()
    stretch = cross.variants.groupby([cross.variants.chrom, cross.variants.pos // 400_000]).ngroup()
    firsts = np.flatnonzero(~stretch.duplicated())
    cross = cross.with_variants(firsts)
    for gene in cross.genes.itertuples():
        own = cross.variants[cross.variants.chrom == gene.chrom]
        far = (own.pos - gene.end - 500_000).abs().idxmin()
        cross.values[gene.Index] += 2 * cross.dosages[far]
    run = cross.run(tmp_path, model="none", null="permutation")
    egenes = run.genes[run.genes.qval <= 0.05]
    assert len(egenes) > 100 and ((egenes.pos - egenes.tss).abs() > 100_000).mean() > 0.9
    assert not run.warned(SCATTERED)


def test_groups_are_counted_in_the_log_the_report_and_a_comparison(study, tmp_path, caplog):
    cohort = study.with_genes(list(range(30)))
    groups = tmp_path / "groups.tsv"
    ids = cohort.genes.phenotype_id
    groups.write_text("".join(f"{name}\tg{i // 3}\n" for i, name in enumerate(ids)))
    caplog.set_level(logging.INFO, "plainqtl")
    run = cohort.run(tmp_path / "a", model="none", phenotype_groups=str(groups))
    found = int((run.table("groups").qval_weighted <= 0.05).sum())
    assert run.summary["tested_genes"] == 30 and run.summary["egenes_weighted"] > found
    assert any(x.startswith(f"{found} groups with a QTL among 10 ") for x in caplog.messages[-2:])
    page = Page(run.folder / "report.html")
    assert page.values("class").count("headline") == 1
    assert f"plainqtl report {found} of 10 tested groups" in page.text

    alone = cohort.run(tmp_path / "b", model="none")
    for name, other, counted in [
        ("same", run, "10 shared groups"),
        ("mixed", alone, "30 shared ph"),
    ]:
        path = plainqtl.compare([run.folder, other.folder], out=tmp_path / f"{name}.html")
        assert counted in Page(path).text
