"""Fine-mapping, colocalisation, fold changes and predictors, against the truth and against R."""

import numpy as np
import pandas as pd

import plainqtl
from benchmarks.causal import STUDIED, Planted
from benchmarks.cohorts import cohort_files, simulated
from benchmarks.common import Findings, Setup
from benchmarks.loaded_cohort import LoadedCohort
from benchmarks.r_oracles import ask_r

_GENES_FOR_R = 60  # of each cohort
_LEAST_COVERAGE = 0.93


def susie_example(findings: Findings, setup: Setup) -> None:
    folder = setup.reference("data/susie-n3")
    x = pd.read_table(folder / "X.tsv.gz", index_col=0).T
    y = pd.read_table(folder / "y.tsv.gz", index_col=0).y
    variants = pd.read_table(folder / "variants.tsv.gz")
    fixed = {"#CHROM": variants.chrom, "POS": variants.pos, "ID": variants.variant}
    fixed |= {"REF": "A", "ALT": "G", "QUAL": ".", "FILTER": ".", "INFO": ".", "FORMAT": "DS"}
    records = pd.DataFrame(fixed).join(x, on="ID").to_csv(sep="\t", index=False)
    vcf, bed = setup.work / "n3.vcf", setup.work / "n3.bed"
    vcf.write_text(f"##fileformat=VCFv4.2\n{records}")
    middle = int(variants.pos.median())
    gene = {"#chr": variants.chrom[0], "start": middle, "end": middle + 1, "gene_id": "trait"}
    pd.DataFrame([gene | dict(y)]).to_csv(bed, sep="\t", index=False)
    options = {"model": "none", "prior": "flat", "maf": 0, "kinship": "none", "overwrite": True}
    results = plainqtl.run(genotypes=vcf, expression=bed, out=setup.work / "results", **options)

    sets = pd.read_parquet(plainqtl.fine_map(results))
    pips = pd.read_parquet(results / "pips.parquet").set_index("variant_id").pip
    theirs = pd.read_table(setup.reference("expected/susier.n3.tsv.gz"))
    expected = {frozenset(own.variant) for signal, own in theirs.groupby("credible_set") if signal}
    same = {frozenset(own.variant_id) for _, own in sets.groupby("signal")} == expected
    error = np.abs(pips.reindex(theirs.variant).fillna(0).to_numpy() - theirs.pip).max()
    cells = {"sets": sets.signal.nunique(), "the same": same, "largest difference in PIP": error}
    findings.add("susieR's example", cells, same and error <= 0.02)


def credible_sets(findings: Findings, setup: Setup) -> None:
    for near in (True, False):
        ours, theirs, pips = [], [], []
        for seed in range(1, setup.seeds + 1):
            planted = Planted.make(setup, seed, near)
            results = planted.run(setup)
            sets = pd.read_parquet(plainqtl.fine_map(results))
            own = pd.read_parquet(results / "pips.parquet")
            genes = list(own.phenotype_id.unique()[:_GENES_FOR_R])
            ours.append(
                _scored(sets, planted).assign(compared=lambda x, g=genes: x.phenotype_id.isin(g))
            )
            pips.append(_marked(own[own.pip > 0.1], planted))
            if setup.rscript:
                theirs.append(_scored(_susier_sets(planted, genes, setup), planted))
        place = "near the TSS" if near else "anywhere"
        found = pd.concat(ours)
        findings.add(place, _of_sets(found), found.is_causal.mean() >= _LEAST_COVERAGE)
        if theirs:
            findings.add("of those genes that susieR had too", _of_sets(found[found.compared]))
            findings.add("susieR after PCA", _of_sets(pd.concat(theirs)))
        likely = pd.concat(pips)
        for bounds, own in likely.groupby(pd.cut(likely.pip, [0.1, 0.5, 0.9, 1]), observed=True):
            findings.add(
                f"PIP in {bounds}",
                {"mean PIP": float(own.pip.mean()), "causal": own.is_causal.mean()},
            )


def _marked(rows: pd.DataFrame, planted: Planted) -> pd.DataFrame:
    ids = planted.cohort.variants.index
    causal = {(gene, name) for gene, own in planted.causal.items() for name in ids[own]}
    pairs = zip(rows.phenotype_id, rows.variant_id, strict=True)
    return rows.assign(is_causal=[pair in causal for pair in pairs])


def _scored(sets: pd.DataFrame, planted: Planted) -> pd.DataFrame:
    by_set = _marked(sets, planted).groupby(["phenotype_id", "signal"]).is_causal
    return by_set.agg(is_causal="any", variants="size").reset_index()


def _of_sets(sets: pd.DataFrame) -> dict[str, float]:
    return {
        "sets": len(sets),
        "hold a causal variant": sets.is_causal.mean(),
        "median size": sets.variants.median(),
        "mean size": sets.variants.mean(),
    }


def _susier_sets(planted: Planted, genes: list[str], setup: Setup) -> pd.DataFrame:
    answers = ask_r(setup, "credible_sets", planted.after_pca(genes, adjust_genotypes=True))
    ids = planted.cohort.variants.index
    return pd.concat(
        own.assign(phenotype_id=gene, variant_id=ids[planted.window(gene)[own.variant]])
        for gene, own in zip(genes, answers, strict=True)
        if len(own)
    )


def predictors(findings: Findings, setup: Setup) -> None:
    """Accuracy is the squared correlation with the true genetic value, in people never seen."""
    for near in (True, False):
        ours, compared, theirs = [], [], []
        for seed in range(1, setup.seeds + 1):
            planted = Planted.make(setup, seed, near)
            results = planted.run(setup)
            out = plainqtl.predict_weights(results, out=setup.work / "weights", overwrite=True)
            genes = list(pd.read_parquet(out / "genes.parquet").phenotype_id)
            weights = pd.read_parquet(out / "weights.parquet")
            weights["row"] = planted.cohort.variants.index.get_indexer(weights.variant_id)
            of_genes = (weights[weights.phenotype_id == gene] for gene in genes)
            found = [
                _accuracy(planted, gene, own.row, own.weight)
                for gene, own in zip(genes, of_genes, strict=True)
            ]
            ours += found
            if setup.rscript:
                genes = genes[:_GENES_FOR_R]
                nets = ask_r(setup, "elastic_net", planted.after_pca(genes, adjust_genotypes=False))
                compared += found[:_GENES_FOR_R]
                for gene, net in zip(genes, nets, strict=True):
                    theirs.append(_accuracy(planted, gene, planted.window(gene), net.weight))
        place = "near the TSS" if near else "anywhere"
        findings.add(place, {"genes": len(ours), "accuracy": np.mean(ours)})
        if theirs:
            cells = {
                "genes": len(theirs),
                "accuracy": np.mean(compared),
                "elastic net after PCA": np.mean(theirs),
            }
            findings.add("of those that glmnet had too", cells, np.mean(compared) > np.mean(theirs))

    null = planted.cohort.run(setup.work, planted.cohort.values)
    out = plainqtl.predict_weights(null, all_genes=True, out=setup.work / "weights", overwrite=True)
    genes = pd.read_parquet(out / "genes.parquet")
    share = np.mean(genes.cv_pval < 0.05)
    findings.add(
        "null genes", {"mean cv_r2": genes.cv_r2.mean(), "cv_pval < 0.05": share}, share < 0.06
    )


def _accuracy(planted: Planted, gene: str, rows: np.ndarray, weights: pd.Series) -> float:
    predicted = weights.to_numpy() @ planted.cohort.dosages[rows, STUDIED:]
    truth = planted.genetic.loc[gene].to_numpy()[STUDIED:]
    if not (np.ptp(predicted) and np.ptp(truth)):
        return 0.0
    return max(np.corrcoef(predicted, truth)[0, 1], 0) ** 2


def coloc_beside_r(findings: Findings, setup: Setup) -> None:
    folder = simulated(setup.work, 1, samples=300, genes=2000, genotyped=2, gwas=True)
    results = plainqtl.run(**cohort_files(folder), out=setup.work / "results", overwrite=True)
    plainqtl.fine_map(results)
    gwas = pd.read_table(folder / "gwas.tsv.gz")
    gwas = gwas.assign(chrom="chr" + gwas.chromosome.astype(str), pos=gwas.base_pair_location)
    gwas = gwas.rename(columns={"standard_error": "se", "effect_allele_frequency": "maf"})
    pairs = pd.read_parquet(results / "pairs.parquet").merge(gwas, on=["chrom", "pos"], how="left")
    sd = pd.read_parquet(results / "genes.parquet").set_index("phenotype_id").phenotype_sd
    factors = pd.read_parquet(results / "signal_factors.parquet")

    for ours, theirs in (("quantitative", "quant"), ("case-control", "cc")):
        options = {"gwas": folder / "gwas.tsv.gz", "gwas_type": ours, "overwrite": True}
        rows = pd.read_parquet(
            plainqtl.coloc(results, out=setup.work / "coloc", **options) / "coloc.parquet"
        )
        cases = []
        for gene in rows.phenotype_id.unique():
            own = factors[factors.phenotype_id == gene]
            signals = {f"signal{row.signal}": row.log_factors for row in own.itertuples()}
            case = pairs.loc[
                pairs.phenotype_id == gene, ["slope", "slope_se", "beta", "se", "maf", "n"]
            ]
            cases.append(case.assign(sd=sd[gene], type=theirs, **signals))
        expected = pd.concat(ask_r(setup, "coloc", cases)).to_numpy()
        errors = np.abs(rows.loc[:, "pp_h0":"pp_h4"].to_numpy() - expected).max(axis=1)
        cells = {
            "genes": len(cases),
            "largest difference": errors[rows.signal == 0].max(),
            "fine-mapped signals": int((rows.signal > 0).sum()),
            "their largest": errors[rows.signal > 0].max(),
        }
        findings.add(ours, cells, errors.max() <= 1e-3)


def fold_changes(findings: Findings, setup: Setup) -> None:
    """Of every gene whose lead is its causal variant, or a copy of it."""
    for samples in (100, 300):
        found = pd.concat(_fold_changes(setup, seed, samples) for seed in range(1, setup.seeds + 1))
        error = found.log2_afc - found.truth
        covered = np.mean(
            (found.log2_afc_lower <= found.truth) & (found.truth <= found.log2_afc_upper)
        )
        slope = (found.log2_afc @ found.truth) / (found.truth @ found.truth)
        cells = {
            "genes": len(found),
            "mean error": error.mean(),
            "estimate over truth": slope,
            "covered": covered,
        }
        findings.add(f"{samples} samples", cells, 0.93 <= covered <= 0.97 and abs(slope - 1) < 0.03)


def _fold_changes(setup: Setup, seed: int, samples: int) -> pd.DataFrame:
    shape = {"samples": samples, "genes": 2000, "genotyped": 3, "variants": 1000, "egene_share": 0}
    cohort = LoadedCohort.read(**cohort_files(simulated(setup.work, seed, **shape)))
    rng = np.random.default_rng([seed, 15])
    levels = rng.normal(5.5, 1.3, (len(cohort.genes), 1)) + rng.normal(0, 0.3, samples)
    means = np.exp(levels + 0.4 * cohort.values)
    is_common = abs(cohort.dosages.mean(axis=1) - 1) < 0.9
    truth = {}
    for gene, (chrom, _, tss) in cohort.genes[
        cohort.genes.chrom.isin(cohort.variants.chrom)
    ].iterrows():
        row = rng.choice(
            np.flatnonzero(
                is_common
                & (cohort.variants.chrom == chrom)
                & (abs(cohort.variants.pos - tss) < 5e5)
            )
        )
        truth[gene] = row, rng.choice([-1, 1]) * rng.uniform(0.7, 2.5)
        means.loc[gene] *= 1 + (2 ** truth[gene][1] - 1) * cohort.dosages[row] / 2
    counts = pd.DataFrame(rng.poisson(means), means.index, means.columns)
    path = setup.work / "counts.tsv"
    counts.to_csv(path, sep="\t")
    results = cohort.run(setup.work, counts / counts.sum(), null_samples=500)
    rows = pd.read_parquet(plainqtl.fold_change(results, counts=path, all_genes=True))
    causal, rows["truth"] = zip(*(truth[gene] for gene in rows.phenotype_id), strict=True)
    leads = cohort.dosages[cohort.variants.index.get_indexer(rows.variant_id)]
    return rows[(leads == cohort.dosages[list(causal)]).all(axis=1)]
