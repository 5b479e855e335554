"""The results folder, the choices that `auto` makes, and runs at the edges."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from cohorts import TESTDATA, Run, assert_same, simulate
from genotype_files import program

import plainqtl
from plainqtl import InputError, OutputError, UsageError
from plainqtl.analyses.gene_level import control_fdr
from plainqtl.pipeline.scanning import Scanning
from plainqtl.store.fit_file import read_fit

PAIR_COLUMNS = """phenotype_id variant_id chrom pos ref alt start_distance n_called af ma_samples
    ma_count slope slope_se pval_nominal"""
GENE_COLUMNS = """status tss phenotype_sd num_var n_samples dof n_null null_fit_status true_df
    beta_shape1 beta_shape2 pval_true_df pval_perm pval_beta qval pval_nominal_threshold
    neg_log10_pval n_imputed null_source pval_weighted qval_weighted log10_bayes_factor
    best_variant_id best_pos best_posterior prior gene_name strand gene_start gene_end"""


def schemas_of(run):
    names = ("genes.parquet", "significant_pairs.parquet", "pairs.parquet/part-00000.parquet")
    return [pq.read_schema(run.folder / name).remove_metadata() for name in names]


def test_columns_and_metadata(default_run):
    genes, significant, pairs = schemas_of(default_run)
    assert pairs.names == significant.names == PAIR_COLUMNS.split()
    assert genes.names == f"{PAIR_COLUMNS} {GENE_COLUMNS}".split()
    files = [path for path in default_run.folder.rglob("*.parquet") if path.is_file()]
    for path in files:
        record = json.loads(pq.read_metadata(path).metadata[b"plainqtl"])
        assert (record["fit"], record["format_version"]) == (default_run.summary["fit"], 2)
        assert record["settings"]["model"] == "cmk"


def test_the_true_egenes_are_found(default_run):
    truth = pd.read_csv(TESTDATA / "truth.tsv", sep="\t", index_col="phenotype_id").kind
    called = truth[default_run.genes.index[default_run.genes.qval <= 0.05]]
    assert (called == "egene").sum() > 0.5 * (truth == "egene").sum()
    assert (called != "egene").mean() < 0.1


def test_significant_pairs_are_those_of_egenes_within_their_threshold(default_run):
    genes, pairs = default_run.genes, default_run.pairs
    assert ((genes.qval <= 0.05) == (genes.pval_nominal <= genes.pval_nominal_threshold)).all()
    passing = pairs[pairs.pval_nominal <= pairs.phenotype_id.map(genes.pval_nominal_threshold)]
    assert passing.reset_index(drop=True).equals(default_run.table("significant_pairs"))
    assert default_run.summary["egenes"] == passing.phenotype_id.nunique()


def test_auto_falls_back_and_explicit_choices_do_not(cohort, tmp_path):
    fallen = cohort.run(tmp_path)
    assert [fallen.summary["settings"][x] for x in ("model", "null")] == ["none", "permutation"]
    assert fallen.warned("Using --model none") and fallen.warned("Using --null permutation")
    one_chromosome = cohort.with_genes(list(range(50)))
    with pytest.raises(InputError, match="all genes are on one"):
        one_chromosome.run(tmp_path / "a", model="cmk")
    with pytest.raises(InputError, match="at least 100 genes on other chromosomes"):
        one_chromosome.run(tmp_path / "a", null="interchrom")
    with pytest.raises(UsageError, match="needs a fixed model"):
        cohort.run(tmp_path / "a", model="cmk", null="raw-permutation")


@pytest.mark.parametrize(("effect", "egenes"), [(0, 0), (50, 5)])
def test_no_egene_or_all_among_five_genes(effect, egenes, tiny, default_run, tmp_path):
    five, rng = tiny.with_genes(list(range(5))), np.random.default_rng(4)
    five.genes[["start", "end"]] = [five.variants.pos[9] - 1, five.variants.pos[9]]
    five.dosages[9] = rng.integers(0, 3, 70)
    five.values = rng.standard_normal((5, 70)) + effect * five.dosages[9]
    found = five.run(tmp_path)
    assert found.summary["egenes"] == found.table("significant_pairs").phenotype_id.nunique()
    assert (found.summary["egenes"], found.summary["pi0"]) == (egenes, 1)
    assert found.genes.pval_nominal_threshold.notna().sum() == egenes
    assert schemas_of(found) == schemas_of(default_run)


def test_no_gene_tested(tiny, default_run, tmp_path):
    found = tiny.run(tmp_path, window=0)
    assert set(found.genes.status) == {"no_variants"} and found.pairs.empty
    assert found.warned("genome build") and schemas_of(found) == schemas_of(default_run)


def test_leads_where_p_values_underflow(tmp_path):
    cohort, rng = simulate(samples=400, genes=3), np.random.default_rng(0)
    cohort.genes.loc[0, ["start", "end"]] = [cohort.variants.pos[9] - 1, cohort.variants.pos[9]]
    cohort.dosages[9:12] = rng.integers(0, 3, 400)
    cohort.dosages[9, 0] = cohort.dosages[11, 1] = 0.5 + cohort.dosages[10, :2].min() * 0.25
    cohort.values[0] = cohort.dosages[10] + 1e-3 * rng.standard_normal(400)
    found = cohort.run(tmp_path, "DS", model="none")
    lead = found.genes.iloc[0]
    assert (found.pairs.pval_nominal == 0).sum() == 3
    assert lead.variant_id == cohort.variants.id[10]
    assert 1000 < lead.neg_log10_pval < 1300 and lead.qval == 0


def test_other_results_need_overwrite(tiny, tmp_path):
    first = tiny.run(tmp_path)
    (first.folder / "notes.txt").write_text("mine")
    assert tiny.run(tmp_path).summary == first.summary
    with pytest.raises(OutputError, match=r"--maf 0\.01.*--overwrite"):
        tiny.run(tmp_path, maf=0.2)
    assert Run(first.folder).summary == first.summary
    assert len(tiny.run(tmp_path, maf=0.2, overwrite=True).pairs) < len(first.pairs)
    assert (first.folder / "notes.txt").read_text() == "mine"


def test_results_of_other_genotypes_are_not_replaced(tiny, tmp_path):
    tiny.with_variants(range(200)).run(tmp_path)
    with pytest.raises(OutputError, match="other genotypes"):
        tiny.with_variants(range(200, 400)).run(tmp_path)


def test_only_our_own_stale_files_are_removed(tiny, tmp_path):
    folder = tiny.run(tmp_path).folder
    signals = plainqtl.call_independent(folder)
    pd.read_parquet(signals).to_parquet(mine := folder / "independent.annotated.parquet")
    tiny.run(tmp_path)
    assert signals.exists() and mine.exists()
    tiny.run(tmp_path, maf=0.2, overwrite=True)
    assert not signals.exists() and mine.exists()


def test_follow_ups_keep_the_run_and_refuse_other_alleles(tiny, tmp_path):
    found = tiny.run(tmp_path)
    with pytest.raises(OutputError, match="one of the inputs"):
        plainqtl.call_independent(found.folder, out=found.folder / "genes.parquet", overwrite=True)
    tiny.variants[["ref", "alt"]] = ["G", "A"]
    swapped = {"genotypes": tiny.write(tmp_path / "swapped")["genotypes"]}
    with pytest.raises(InputError, match="not the genotypes of the run"):
        plainqtl.call_independent(found.folder, **swapped)
    with pytest.raises(InputError, match="not the genotypes of the run"):
        plainqtl.plot(found.folder, gene=found.genes.index[0], out=tmp_path / "a.png", **swapped)


def test_an_input_is_not_replaced_by_a_result(tiny, tmp_path):
    files = tiny.write(tmp_path)
    tiny.bed().to_parquet(tmp_path / "genes.parquet")
    with pytest.raises(OutputError, match=r"genes\.parquet holds something"):
        plainqtl.run(out=tmp_path, **files | {"expression": tmp_path / "genes.parquet"})
    (keep := tmp_path / "keep").write_text("\n".join(tiny.samples))
    with pytest.raises(OutputError, match="one of the inputs"):
        plainqtl.fit_covariates(out=keep, samples=keep, overwrite=True, **files)


def test_warnings_are_recorded_at_any_log_level_and_with_their_own_stage(cohort, tmp_path, caplog):
    caplog.set_level("ERROR", "plainqtl")
    first = cohort.run(tmp_path)
    assert first.warned("Using --model none") and first.warned("Using --null permutation")
    scan = {"genotypes": tmp_path / "genotypes.vcf", "fit": first.folder / "fit.parquet"}
    second = Run(plainqtl.run(out=tmp_path / "second", null="interchrom", **scan))
    assert second.warned("Using --model none") and not second.warned("Using --null permutation")


def test_the_summary_says_what_was_selected_and_how_a_variable_is_coded(tiny, tmp_path):
    status = pd.DataFrame({"status": ["case", "control"] * 35}, tiny.samples)
    status.to_csv(path := tmp_path / "status.csv")
    options = {"region": "chr1", "exclude_covariates": "age", "interaction_null_samples": 50}
    summary = tiny.run(tmp_path, interaction=path, **options).summary
    assert (summary["regions"], summary["inputs"]["exclude_covariates"]) == (["chr1"], ["age"])
    assert summary["interaction"]["variable"] == "status=control"


def test_a_pi0_below_the_fdr_gets_a_warning(caplog):
    assert control_fdr([*[1e-6] * 199, 0.97], 0.05, "genes").significant == 200
    assert "all of them pass" in caplog.text


@pytest.mark.parametrize(("large", "warned"), [(1, True), (4, True), (5, False)])
def test_a_pi0_from_few_p_values_gets_a_warning(large, warned, caplog):
    control_fdr([*[0.01] * (100 - large), *[0.9] * large], 0.05, "groups")
    assert (f"rests on only {large} p-value" in caplog.text) == warned


def test_an_unwritable_output_is_refused_before_any_input_is_read(tmp_path):
    (tmp_path / "file").touch()
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(OutputError, match="file"):
            plainqtl.run(genotypes="absent.vcf", expression="absent.bed", out=out)


@pytest.mark.parametrize("elsewhere", [False, True])
@pytest.mark.parametrize(("change", "scans"), [(None, 1), ("maf", 3), ("values", 3), ("calls", 3)])
def test_resuming_only_what_is_unchanged(change, scans, elsewhere, tiny, tmp_path, monkeypatch):
    write, written = Scanning.write, []
    options = {"threads": 1} | ({"work_dir": tmp_path / "work"} if elsewhere else {})

    def failing_once(caller, *arguments):
        written.append(arguments)
        if len(written) == 3:
            raise KeyboardInterrupt
        write(caller, *arguments)

    monkeypatch.setattr(Scanning, "write", failing_once)
    with pytest.raises(KeyboardInterrupt):
        tiny.run(tmp_path, **options)
    assert not list((tmp_path / "out").glob("[!.]*"))
    if change == "maf":
        options["maf"] = 0.1
    tiny.values[0, 0] += 10 * (change == "values")
    tiny.dosages[0, 0] = np.nan if change == "calls" else tiny.dosages[0, 0]
    resumed = tiny.run(tmp_path, **options)
    assert len(written) == 3 + scans
    assert not [*resumed.folder.glob(".*"), *tmp_path.glob("work/*")]
    assert_same(resumed, tiny.run(tmp_path / "fresh", **options))


def test_genotype_pcs_match_plink2(tmp_path):
    shape = {"samples": 150, "genes": 6, "variants": 3000, "length": 60_000_000, "isolate": 0.4}
    files = simulate(**shape).write(tmp_path)
    fit = read_fit(plainqtl.fit_covariates(out=tmp_path / "fit", genotype_pcs=2, **files))
    common = ["--vcf", files["genotypes"], "--maf", 0.05, "--memory", 1000, "--out", tmp_path / "p"]
    program("plink2", *common, "--indep-pairwise", "1000kb", 0.2)
    program("plink2", *common, "--extract", tmp_path / "p.prune.in", "--pca", 1)
    theirs = pd.read_csv(tmp_path / "p.eigenvec", sep="\t", index_col=0).PC1[fit.samples]
    covariates = fit.design.covariates
    ours = covariates.values[covariates.names.index("genotype_PC1")]
    assert abs(np.corrcoef(ours, theirs)[0, 1]) > 0.99
    assert fit.dof == 150 - 1 - 2 - 2 - 1
