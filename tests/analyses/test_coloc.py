import re
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dense_susie import coloc, wakefield
from numpy.testing import assert_allclose
from pages import Page
from planted import planted
from scipy import stats

import plainqtl
from plainqtl import InputError, OutputError
from plainqtl.analyses.coloc.alignment import align
from plainqtl.stats.coloc import Chances, posteriors
from plainqtl.store.parquet import read_record
from plainqtl.tables import gwas as gwas_module
from plainqtl.tables.alleles import allele_codes

POSTERIORS = [f"pp_h{number}" for number in range(5)]
COMPLEMENT = str.maketrans("ACGT", "TGCA")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The trait has gene 0's second causal variant, and ALT raises both."""
    cohort, causal = planted(genes=30)
    cohort.variants.loc[::5, "alt"] = "T"  # A/T, which reads the same on both strands
    cohort.variants.loc[1::7, "alt"] = "AGG"
    run = cohort.run(tmp_path_factory.mktemp("planted"), model="none", prior="flat")
    plainqtl.fine_map(run.folder)
    varies = cohort.dosages.std(axis=1) > 0
    x = stats.zscore(cohort.dosages[varies], axis=1) / np.sqrt(len(cohort.samples))
    noise = np.random.default_rng(0).standard_normal(len(cohort.samples))
    z = x @ (12 * x[varies[: causal[0][1]].sum()] + noise)
    af = cohort.dosages[varies].mean(axis=1) / 2
    se = 2 / np.sqrt(2e4 * af * (1 - af))
    trait = cohort.variants[varies].assign(beta=z * se, se=se, af=af, n=10_000)
    trait["mlogp"] = -(stats.norm.logsf(abs(z)) + np.log(2)) / np.log(10)
    return run, trait.rename(columns={"id": "rsid"}), cohort.genes.phenotype_id[0]


@pytest.fixture
def judge(study, tmp_path):
    def call(table, name="gwas.tsv", sep="\t", **options):
        table.to_csv(tmp_path / name, sep=sep, index=False, na_rep="NA")
        options = {"gene": study[2], "min_pp_h4": 1, "overwrite": True} | options
        plainqtl.coloc(study[0].folder, gwas=tmp_path / name, out=tmp_path / "out", **options)
        return pd.read_parquet(tmp_path / "out/coloc.parquet")

    return call


def expected(study, prior_sd):
    run, trait, gene = study
    both = run.pairs[run.pairs.phenotype_id == gene].merge(
        trait, left_on="variant_id", right_on="rsid"
    )
    of_gene = wakefield(both.slope, both.slope_se, 0.15 * run.genes.phenotype_sd[gene])
    return coloc(of_gene, wakefield(both.beta, both.se, prior_sd))


@pytest.mark.parametrize("scale", [0.1, 3, 2000])
def test_the_posteriors_are_those_of_all_configurations(scale):
    first, second = scale * np.random.default_rng(0).standard_normal((2, 40))
    for other in (second, first + 0.01 * second):
        found = posteriors(first, other, Chances(1e-4, 2e-4, 1e-6))
        assert_allclose(found, coloc(first, other, 1e-4, 2e-4, 1e-6), atol=1e-9)


def by_minor_allele(trait):
    major = trait.af > 0.5
    return trait.assign(
        ea=trait.alt.mask(major, trait.ref),
        oa=trait.ref.mask(major, trait.alt),
        beta=trait.beta.mask(major, -trait.beta),
        af=trait.af.mask(major, 1 - trait.af),
        bare=trait.chrom.str[3:],
        odds=lambda table: np.exp(table.beta),
        negated=lambda table: -table.beta,
        p=[f"{10 ** (-x % 1):.6f}E{int(-x // 1)}" for x in trait.mlogp],
        zero=0.5,
        add="ADD",
        none=np.nan,
    )


# Each layout's headings, its separator, and the prior's standard deviation that it implies.
LAYOUTS = {
    "catalog": ("chromosome=bare base_pair_location=pos effect_allele=ea other_allele=oa beta=beta "
                "standard_error=se effect_allele_frequency=af p_value=p n=n", "\t", 0.3),
    "without errors": ("chromosome=bare base_pair_location=pos effect_allele=ea other_allele=oa "
                           "beta=none odds_ratio=odds standard_error=none p_value=p", "\t", 0.2),
    "harmonised": ("hm_chrom=bare hm_pos=pos hm_other_allele=oa hm_effect_allele=ea hm_beta=beta "
                   "effect_allele=oa other_allele=ea beta=negated standard_error=se", "\t", 0.15),
    "plink2": ("#CHROM=bare POS=pos ID=rsid REF=ref ALT=alt A1=ea TEST=add OBS_CT=n OR=odds "
               "LOG(OR)_SE=se P=p", "\t", 0.2),
    "regenie": ("CHROM=bare GENPOS=pos ID=rsid ALLELE0=oa ALLELE1=ea A1FREQ=af N=n TEST=add "
                "BETA=beta SE=se LOG10P=mlogp EXTRA=none", " ", 0.3),
    "bolt": ("SNP=rsid CHR=bare BP=pos GENPOS=zero ALLELE1=ea ALLELE0=oa A1FREQ=af BETA=beta SE=se "
             "P_BOLT_LMM_INF=p", "\t", 0.15),
    "finngen": ("#chrom=bare pos=pos ref=oa alt=ea mlogp=mlogp beta=beta sebeta=se af_alt=af "
                "af_alt_cases=af", "\t", 0.2),
    "saige": ("CHR=chrom POS=pos Allele1=oa Allele2=ea AF_Allele2=af BETA=beta SE=se p.value=p "
              "AF_case=af", ",", 0.2),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout(study, judge, layout, monkeypatch):
    monkeypatch.setattr(gwas_module, "_PIECE_BYTES", 20_000)
    headings, separator, prior_sd = LAYOUTS[layout]
    source = by_minor_allele(study[1]).sample(frac=1, random_state=0)
    pairs = (word.split("=") for word in headings.split())
    rows = judge(
        pd.DataFrame({theirs: source[ours] for theirs, ours in pairs}), "gwas.gz", separator
    )
    assert list(rows.signal) == [0, 1, 2]
    assert_allclose(
        np.log(rows.loc[0, POSTERIORS].astype(float)), np.log(expected(study, prior_sd)), atol=1e-3
    )
    shared = rows.loc[rows.pp_h4.idxmax()]
    assert shared.pp_h4 > 0.95 and shared.direction == 1
    assert shared.gwas_beta == pytest.approx(study[1].set_index("rsid").beta[shared.variant_id])
    tested = study[0].pairs[study[0].pairs.phenotype_id == study[2]]
    assert shared.n_flipped == (tested.af > 0.5).sum() > 0
    assert shared.n_ambiguous == (tested.alt == "T").sum() > 0
    assert (shared.n_variants, shared.n_unmatched) == (len(tested), 0)


def test_each_signal_has_its_own_factors(study, judge):
    run, trait, gene = study
    rows = judge(trait, gwas_sd=1).set_index("signal")
    ids = run.pairs.variant_id[run.pairs.phenotype_id == gene]
    own = trait.set_index("rsid").loc[ids]
    for signal in run.table("signal_factors").query("phenotype_id == @gene").itertuples():
        wanted = coloc(signal.log_factors.astype(float), wakefield(own.beta, own.se, 0.15))
        assert_allclose(rows.loc[signal.signal, POSTERIORS].astype(float), wanted, atol=1e-6)
    assert sorted(rows.pp_h4[[1, 2]].round()) == [0, 1]


def test_p_values_below_the_smallest_float(study, judge):
    trait = study[1].assign(se=study[1].se / 10)
    trait["mlogp"] = -(stats.norm.logsf(abs(trait.beta / trait.se)) + np.log(2)) / np.log(10)
    source = by_minor_allele(trait)
    rows = judge(source[["chrom", "pos", "ea", "oa", "beta", "p"]])
    assert (
        rows.gwas_neg_log10_pval.max() == pytest.approx(trait.mlogp.max())
        and trait.mlogp.max() > 2000
    )


def test_the_other_strand(study, judge):
    trait = study[1].copy()
    is_base = trait.alt.str.len() == 1
    for column in ("ref", "alt"):
        trait.loc[is_base, column] = trait[column].str.translate(COMPLEMENT).str.lower()
    straight, turned = judge(study[1]), judge(trait.rename(columns={"af": "af_alt"}), gwas_sd=1)
    pd.testing.assert_frame_equal(
        turned[[*POSTERIORS, "direction"]], straight[[*POSTERIORS, "direction"]]
    )
    assert not turned.n_flipped.any()


def test_a_hit_is_drawn_and_put_in_words(study, judge, tmp_path):
    lowering = study[1].assign(beta=-study[1].beta)
    rows = judge(lowering, min_pp_h4=0.8, plot_format="svg", gwas_type="case-control")
    words = f"Higher expression of {study[2]} goes with a lower risk."
    assert set(rows.direction_in_words.dropna()) == {words}
    assert words in (tmp_path / f"out/plots/{study[2]}.svg").read_text()
    page = Page(tmp_path / "out/coloc.html")
    assert words in page.text and page.tags.count("svg") == 2
    assert "1 of 1 genes probably share" in Page(study[0].folder / "report.html").text

    (tmp_path / "out/plots/notes.txt").write_text("mine")
    with pytest.raises(OutputError, match="did not write"):
        judge(lowering)


def test_rows_that_cannot_be_used_are_counted(study, judge, caplog):
    trait = study[1].assign(TEST="ADD")
    trait.loc[trait.index[-3:], "beta"] = np.nan
    covariate = trait.assign(TEST="AGE", beta=9.0)
    rows = judge(pd.concat([trait, covariate, trait]).drop(columns="mlogp"))
    assert_allclose(rows.loc[0, POSTERIORS].astype(float), expected(study, 0.15), atol=1e-6)
    assert (
        f"{len(trait):,} are of another test than the additive one; 6 have no effect" in caplog.text
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(pos=table.pos + 31_337), "another genome build"),
        (lambda table: table.assign(pos=table.pos - 1), "counts them from 0"),
        (lambda table: table.assign(ref="1", alt="2"), "the alleles do not"),
        (lambda table: table[table.chrom == "chr2"], "no variant in the window"),
        (lambda table: table.assign(chrom="NC_1"), "none of the run's chromosomes"),
        (lambda table: table.drop(columns="pos"), "--gwas-column pos=HEADING"),
        (lambda table: table.assign(beta=np.exp(table.beta)), "like odds ratios"),
        (lambda table: table.assign(se=table.se * 3), "times what the p-values imply"),
        (lambda table: table.assign(se=["0.1", "x", *table.se[2:]]), "line 3: se is 'x'"),
        (lambda table: table.assign(beta=np.exp(table.beta), mlogp=np.nan), "like odds ratios"),
        (lambda table: table.assign(se=np.nan).rename(columns={"mlogp": "p"}), "no p-value"),
        (lambda table: table[:0], "no usable row"),
    ],
)
def test_refusals(study, judge, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        judge(change(study[1]))
    assert not (tmp_path / "out").exists()


def test_chunks_give_the_whole(study, judge, tmp_path):
    options = {"gene": [], "all_genes": True, "gwas_column": "pos=where", "min_pp_h4": 0.99}
    whole = judge(study[1].rename(columns={"pos": "where"}), **options)
    folder = shutil.copytree(study[0].folder, tmp_path / "run")
    for chunk in ("1/2", "2/2"):
        plainqtl.coloc(
            folder, gwas=tmp_path / "gwas.tsv", chunk=chunk, out=tmp_path / "parts", **options
        )
    plainqtl.coloc(folder, merge=tmp_path / "parts", out=tmp_path / "parts")
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "parts/coloc.parquet"), whole, atol=1e-6
    )
    drawn = [
        sorted(path.name for path in (tmp_path / out / "plots").iterdir())
        for out in ("out", "parts")
    ]
    assert drawn[0] == drawn[1] != []


def in_chunks(study, tmp_path, chunks):
    """The merged folder, for all genes and the GWAS that `judge` last wrote."""
    folder = shutil.copytree(study[0].folder, tmp_path / "run")
    options = {"gwas": tmp_path / "gwas.tsv", "all_genes": True, "min_pp_h4": 1}
    for chunk in range(1, chunks + 1):
        plainqtl.coloc(folder, chunk=f"{chunk}/{chunks}", out=tmp_path / "parts", **options)
    return plainqtl.coloc(folder, merge=tmp_path / "parts", out=tmp_path / "parts")


def test_a_variant_that_chunks_share_is_counted_once(study, judge, tmp_path):
    judge(study[1], gene=[], all_genes=True)
    merged = in_chunks(study, tmp_path, 7)
    tested = study[0].pairs.variant_id.nunique()
    whole, joined = (
        read_record(folder / "coloc.parquet").details["tally"]
        for folder in (tmp_path / "out", merged)
    )
    assert joined["tested"] == joined["matched"] == tested
    assert joined == whole


def test_a_chunk_that_the_gwas_does_not_reach_names_its_genes(study, judge, tmp_path):
    rows = judge(study[1][study[1].chrom == "chr1"], gene=[], all_genes=True)
    without_row = study[0].pairs.phenotype_id.nunique() - rows.phenotype_id.nunique()
    text = Page(in_chunks(study, tmp_path, 7) / "coloc.html").text
    counts = re.findall(r"(\d+) genes share fewer than 2 variants", text)
    assert sum(map(int, counts)) == without_row > 0


def test_an_insertion_is_not_the_opposite_deletion(study, judge):
    trait = study[1].rename(columns={"af": "af_alt"})
    is_insertion = trait.alt.str.len() > 1
    deletions = trait[is_insertion].assign(ref="AGG", alt="A", af_alt=np.nan, beta=0.0, mlogp=0.0)
    pd.testing.assert_frame_equal(judge(pd.concat([deletions, trait])), judge(trait))
    rows = judge(pd.concat([deletions, trait[~is_insertion]]))
    tested = study[0].pairs[study[0].pairs.phenotype_id == study[2]]
    assert rows.n_unmatched[0] == (tested.alt == "AGG").sum() > 0


def test_frequencies_give_away_a_strand_or_a_swap(study, judge, caplog):
    trait = study[1].rename(columns={"af": "eaf", "alt": "ea", "ref": "oa"})
    turned = trait.copy()
    turned.loc[trait.ea == "T", ["ea", "oa"]] = ["A", "T"]
    tested = study[0].pairs[study[0].pairs.phenotype_id == study[2]]
    unsure = (tested.alt == "T") & (abs(tested.af - 0.5) <= 0.1)
    assert judge(turned).n_flipped[0] <= unsure.sum() < (tested.alt == "T").sum()
    assert "may be swapped" not in caplog.text
    judge(trait.rename(columns={"ea": "oa", "oa": "ea"}))
    assert "may be swapped" in caplog.text


def test_stated_columns_displace_guessed_ones(study, judge):
    source = by_minor_allele(study[1])
    table = source[["chrom", "pos", "se"]].assign(
        Allele1=source.oa, Allele2=source.ea, effect=source.odds
    )
    with pytest.raises(InputError, match="effect_allele=Allele1 or"):
        judge(table)
    rows = judge(table, gwas_column=["odds_ratio=effect", "effect_allele=Allele2"])
    assert_allclose(rows.loc[0, POSTERIORS].astype(float), expected(study, 0.2), atol=1e-6)
    assert rows.direction[rows.pp_h4.idxmax()] == 1


def test_an_interval_stands_in_for_the_error(study, judge):
    source = by_minor_allele(study[1])
    lower, upper = (source.beta + sign * 1.959964 * source.se for sign in (-1, 1))
    table = source[["chrom", "pos", "ea", "oa", "beta"]].assign(OR=source.odds)
    for ends in ({"L95": lower, "U95": upper}, {"L95": np.exp(lower), "U95": np.exp(upper)}):
        rows = judge(table.assign(**ends), gwas_type="case-control")
        assert_allclose(rows.loc[0, POSTERIORS].astype(float), expected(study, 0.2), atol=1e-5)


def test_a_peak_of_unknown_height_gives_no_row(study, judge, caplog):
    source = by_minor_allele(study[1])
    source.loc[source.mlogp.idxmax(), "p"] = "0"
    rows = judge(source[["chrom", "pos", "ea", "oa", "beta", "p"]], gene=[], all_genes=True)
    assert len(rows) and study[2] not in set(rows.phenotype_id)
    assert "p-value of 0" in caplog.text and "were not fine-mapped" in caplog.text


def test_other_pictures_are_not_replaced(study, judge, tmp_path):
    judge(study[1])
    (tmp_path / "out/plots/.DS_Store").write_text("a file manager's")
    judge(study[1])
    plainqtl.plot(study[0].folder, gene=study[2], out=tmp_path / "out/plots/mine.png")
    with pytest.raises(OutputError, match="did not write"):
        judge(study[1])


def test_a_file_that_was_saved_again(study, judge, tmp_path):
    clean = judge(study[1])
    text = study[1].assign(chrom=study[1].chrom.str[3:] + ".0").to_csv(sep=";", index=False)
    (path := tmp_path / "saved.csv").write_text("\ufeff" + text.replace("\n", "\r\n  \r\n", 3))
    out = plainqtl.coloc(
        study[0].folder, gwas=path, gene=study[2], min_pp_h4=1, out=tmp_path / "other"
    )
    pd.testing.assert_frame_equal(pd.read_parquet(out / "coloc.parquet"), clean)


def test_a_small_gap_in_frequency_leaves_the_strand_unknown():
    """The last three variants are A/T. All others show that the strand is the run's."""
    af = np.array([*np.full(200, 0.2), 0.38, 0.38, 0.1])
    alts = ["G"] * 200 + ["T"] * 3
    pos = np.arange(len(af))
    variants = pa.record_batch({"pos": pos, "ref": ["A"] * len(af), "alt": alts, "af": af})
    columns = {
        "pos": pos,
        "effect": allele_codes(variants["alt"]),
        "other": allele_codes(variants["ref"]),
        "frequency": [*af[:-2], 0.62, 0.9],
        "of_alt": np.zeros(len(af)),
    }
    gwas = pd.DataFrame(columns).to_records(index=False)
    assert list(align(variants, gwas).signs[-3:]) == [1, 0, -1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.rename(columns={"ea": "oa", "oa": "ea"}), "may be swapped"),
        (lambda table: table.assign(pos=table.pos + 31_337), "another genome build"),
    ],
)
def test_a_region_is_checked_too(study, tmp_path, caplog, change, message):
    trait = study[1].rename(columns={"af": "eaf", "alt": "ea", "ref": "oa"})
    options = {"gwas": tmp_path / "gwas.tsv", "region": "chr1", "out": tmp_path, "overwrite": True}
    for table in (trait, change(trait)):
        assert message not in caplog.text
        table.to_csv(tmp_path / "gwas.tsv", sep="\t", index=False)
        plainqtl.coloc(study[0].folder, **options)
    assert message in caplog.text


def test_a_named_gene_outside_the_region_is_named(study, tmp_path, caplog):
    plainqtl.fine_map(study[0].folder, gene=study[2], region="chr1", out=tmp_path)
    assert "outside --region" not in caplog.text
    plainqtl.fine_map(study[0].folder, gene=study[2], region="chr2", out=tmp_path)
    assert f"outside --region, and are left out: {study[2]}" in caplog.text


def test_the_page_lists_every_gene_without_a_row(study, judge, tmp_path):
    rows = judge(study[1][study[1].chrom == "chr1"], gene=[], all_genes=True)
    listed = Page(tmp_path / "out/coloc.html").text.partition("could not be judged")[2]
    for gene in study[0].pairs.phenotype_id.unique():
        assert (gene in listed) != (gene in set(rows.phenotype_id))


def test_a_hit_without_a_gwas_peak_is_doubted(study, judge, caplog):
    trait = study[1].drop(columns="mlogp")
    judge(trait, min_pp_h4=0.5)
    assert "leans on the priors" not in caplog.text
    rows = judge(trait.assign(beta=0.4 * trait.beta), min_pp_h4=0.5)
    assert rows.pp_h4.max() > 0.5 and "leans on the priors" in caplog.text


def test_another_fine_mapping_outdates_the_results(study, tmp_path, caplog):
    folder = shutil.copytree(study[0].folder, tmp_path / "run")
    study[1].to_csv(gwas := tmp_path / "gwas.tsv", sep="\t", index=False)
    plainqtl.coloc(folder, gwas=gwas, chunk="1/1", out=tmp_path / "parts")
    plainqtl.coloc(folder, merge=tmp_path / "parts", out=tmp_path / "whole")
    plainqtl.fine_map(folder)
    assert "Colocalisation" in Page(folder / "report.html").text

    plainqtl.fine_map(folder, prior="gtex", chunk="1/1")
    assert "have other settings" not in caplog.text
    plainqtl.coloc(folder, gwas=gwas, gene=study[2], out=tmp_path / "meanwhile")
    assert "have other settings" in caplog.text

    plainqtl.fine_map(folder, merge=folder, overwrite=True)
    text = Page(folder / "report.html").text
    assert "Colocalisation" not in text and "Fine-mapping" in text
    assert "Make them again" in caplog.text
    with pytest.raises(InputError, match=r"fine-mapping in .* has changed"):
        plainqtl.coloc(folder, merge=tmp_path / "parts", out=tmp_path / "again")
