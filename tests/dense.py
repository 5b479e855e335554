"""The method as written, with explicit matrices and scipy: slow, and sharing no code with src/."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special, stats


def tail(t2, dof):
    return special.betainc(dof / 2, 0.5, 1 / (1 + t2))


def joint_fit(maxima):
    def mean_log_cdf(dof):
        return np.mean(np.log1p(-2 * stats.t.sf(np.sqrt(maxima * dof), dof)))

    def loss(log_dof):
        dof = np.exp(log_dof)
        level = min(mean_log_cdf(dof), -1e-300)
        spread = (dof + 1) / 2 * np.mean(np.log1p(maxima))
        return np.log(-level) + level + special.betaln(0.5, dof / 2) + spread

    found = optimize.minimize_scalar(loss, bounds=(0, 10), options={"xatol": 1e-9})
    return np.exp(found.x), -1 / mean_log_cdf(np.exp(found.x))


def free_fit(maxima):
    """d and both Beta shapes, with a normal prior on ln of the first."""

    def loss(logs):
        dof, first, second = np.exp(logs)
        density = stats.t.logpdf(np.sqrt(maxima * dof), dof) + np.log(dof) / 2
        of_tail = stats.beta.logpdf(tail(maxima, dof), first, second)
        return (logs[1] / 0.3) ** 2 / 2 - np.sum(density + of_tail)

    dof, tests = joint_fit(maxima)
    found = optimize.minimize(loss, np.log([dof, 1, tests]), method="Nelder-Mead", tol=1e-4)
    return np.exp(found.x)


def without_outliers(maxima):
    """Drop the largest 2% while the fit of the rest finds them by Benjamini and Hochberg."""
    ordered, dropped = np.sort(maxima)[::-1], 0
    suspects = ordered[: len(ordered) // 50]
    while True:
        dof, tests = joint_fit(ordered[dropped:])
        p = -np.expm1(tests * np.log1p(-tail(suspects, dof)))
        passing = [k for k in range(1, len(p) + 1) if p[k - 1] <= 0.05 * k / len(ordered)]
        if max(passing, default=0) <= dropped:
            return ordered[dropped:]
        dropped = max(passing)
        if dropped == len(suspects):
            return ordered


def mackay_likelihood(rows, labels, variances):
    """Gene by gene, each under its own covariance with its noise scale at the optimum."""
    total, n = 0.0, rows.shape[1]
    for gene, y in enumerate(rows):
        others = np.delete(rows, gene, axis=0)
        scales = np.delete(variances[labels[gene], labels], gene)
        covariance = np.eye(n) + others.T * scales @ others
        noise = y @ np.linalg.solve(covariance, y) / n
        total += stats.multivariate_normal(cov=noise * covariance).logpdf(y)
    return total


class Twin:
    """Takes only the learned parameters (clusters, variances, factors) from a fit."""

    def __init__(self, cohort, fit, window=1_000_000, maf=0.01, relationship=None):
        self.cohort, self.fit, self.window, self.maf = cohort, fit, window, maf
        values, size = cohort.values, len(cohort.samples)
        if fit.settings.transform == "rank-normal":
            values = stats.norm.ppf(stats.rankdata(values, axis=1) / (size + 1))
        self.values, self.sd = values, values.std(axis=1, ddof=1)
        factors = [] if fit.confounders.factors is None else fit.confounders.factors
        known = [np.ones(size), *cohort.covariates.to_numpy(), *factors]
        self.complement = linalg.null_space(np.array(known))  # N x n
        self.y = values / self.sd[:, None] @ self.complement
        self.n = self.y.shape[1]
        self._decoys, self._inverses = {}, {}
        self.relationship = np.eye(size) if relationship is None else relationship  # N x N
        self.R = self.complement.T @ self.relationship @ self.complement
        self.R *= self.n / np.trace(self.R)

    def precision(self, gene):
        genes = self.fit.genes.table
        key = genes.group_id if self.fit.genes.grouped else genes.phenotype_id
        key = genes.chrom if self.fit.settings.leave_out == "chromosome" else key
        return self._precision(gene, key == key[gene])

    def _precision(self, gene, left_out):
        if self.fit.settings.fixed:
            return np.eye(self.n)
        model = self.fit.confounders.covariance
        scales = model.variances[model.tested_under[gene], model.cluster] * model.weight
        scales = scales * ~left_out.to_numpy()
        key = scales.tobytes()
        if key not in self._inverses:
            self._inverses[key] = np.linalg.inv(np.eye(self.n) + self.y.T * scales @ self.y)
        return self._inverses[key]

    def variants(self, gene):
        """The window's variants, and their dosages with missing calls at the mean."""
        about, variants, dosages = (
            self.cohort.genes.iloc[gene],
            self.cohort.variants,
            self.cohort.dosages,
        )
        af = np.nanmean(dosages, axis=1) / 2
        inside = variants.pos.between(about.start + 1 - self.window, about.end + self.window)
        keep = (variants.chrom == about.chrom) & inside & (np.minimum(af, 1 - af) >= self.maf)
        keep = (keep & (np.nanstd(dosages, axis=1) > 0)).to_numpy()
        return variants[keep].assign(af=af[keep]), np.where(
            np.isnan(dosages), 2 * af[:, None], dosages
        )[keep]

    def regress(self, gene, terms, known=(), relationship=None):
        """Generalised least squares of a gene on `terms`, given `known`: slopes, errors, ν."""
        precision, y = self.precision(gene), self.y[gene]
        if len(known):
            weighted = precision @ (np.array(known) @ self.complement).T
            inner = np.array(known) @ self.complement @ weighted
            precision = precision - weighted @ np.linalg.solve(inner, weighted.T)
        u, n = precision @ y, self.n - len(known)
        R = self.R if relationship is None else self.complement.T @ relationship @ self.complement
        kappa = n * (u @ R @ u) / (y @ u * np.trace(precision @ R))
        x = np.asarray(terms) @ self.complement  # variants x terms x n
        inverse = np.linalg.inv(x @ precision @ x.swapaxes(1, 2))
        slopes = np.einsum("vij,vj->vi", inverse, x @ u)
        dof = n - x.shape[1]
        noise = kappa * (y @ u - np.sum(slopes * (x @ u), axis=1)) / dof
        errors = np.sqrt(noise[:, None] * np.diagonal(inverse, axis1=1, axis2=2))
        return slopes * self.sd[gene], errors * self.sd[gene], dof

    def pairs(self, gene):
        variants, dosages = self.variants(gene)
        slopes, errors, dof = self.regress(gene, dosages[:, None])
        t2 = (slopes[:, 0] / errors[:, 0]) ** 2 / dof
        return variants.assign(
            slope=slopes[:, 0], slope_se=errors[:, 0], t2=t2, pval_nominal=tail(t2, dof)
        )

    def lead(self, gene):
        pairs = self.pairs(gene)
        tied = pairs[pairs.t2 >= pairs.t2.max() * (1 - 1e-9)]
        distance = abs(tied.pos - self.cohort.genes.end[gene])
        return tied.assign(distance=distance).sort_values(["distance", "pos", "ref", "alt"]).iloc[0]

    def decoy_r2(self, gene):
        """[variants, decoys] against all genes of other chromosomes, and each variant's n x′Λ̄x."""
        chrom = self.cohort.genes.chrom
        if chrom[gene] not in self._decoys:
            others = np.flatnonzero(chrom != chrom[gene])
            precisions = [self._decoy_precision(decoy, chrom[gene]) for decoy in others]
            units = np.array([p @ y for p, y in zip(precisions, self.y[others], strict=True)])
            units /= np.sqrt(np.sum(units @ self.R * units, axis=1, keepdims=True))
            mean = np.mean([p / np.vdot(p, self.R) for p in precisions], 0)
            self._decoys[chrom[gene]] = units, mean
        units, mean = self._decoys[chrom[gene]]
        x = self.variants(gene)[1] @ self.complement
        forms = self.n * np.sum(x @ mean * x, axis=1)
        return (x @ units.T) ** 2 / forms[:, None], forms

    def _decoy_precision(self, decoy, target_chrom):
        """Without what the target's leaves out."""
        by_chromosome = self.fit.settings.leave_out == "chromosome"
        return self._precision(decoy, (self.fit.genes.table.chrom == target_chrom) & by_chromosome)

    def decoy_maxima(self):
        for gene in range(len(self.y)):
            r2, _ = self.decoy_r2(gene)
            yield (r2 / (1 - r2)).max(axis=0)

    def permutations(self, count, seed=0):
        """Those that a run draws."""
        rows = np.tile(np.arange(len(self.cohort.samples), dtype=np.uint16), (count, 1))
        return np.random.default_rng([seed, 1]).permuted(rows, axis=1)

    def permuted_r2(self, gene, permutations, raw=False):
        """[variants, permutations], and each variant's x′Hx."""
        values = self.values[gene] if raw else self.complement @ self.precision(gene) @ self.y[gene]
        nulls = values[permutations] if raw else self._within_kin(values, permutations)
        nulls, x = nulls @ self.complement, self.variants(gene)[1] @ self.complement
        forms = np.sum(x * x, axis=1)
        return (x @ nulls.T) ** 2 / np.outer(forms, np.sum(nulls @ self.R * nulls, axis=1)), forms

    def _within_kin(self, values, permutations):
        """Shuffled so as to keep the share h of the variance that relatives have in common."""
        excess = self.relationship - np.eye(len(values))
        if not excess.any():
            return values[permutations]
        projected = self.complement.T @ excess @ self.complement
        mean, mean_square = np.trace(projected) / self.n, np.sum(projected**2) / self.n
        share = (values @ excess @ values / (values @ values) - mean) / (mean_square - mean**2)
        root = linalg.sqrtm(np.eye(len(values)) + np.clip(share, 0, 0.9) * excess).real
        return np.linalg.solve(root, values)[permutations] @ root

    def permuted_maxima(self, gene, permutations, raw=False):
        r2, _ = self.permuted_r2(gene, permutations, raw)
        return (r2 / (1 - r2)).max(axis=0)

    def all_pairs(self):
        ids = self.cohort.genes.phenotype_id
        return pd.concat(
            [self.pairs(gene).assign(phenotype_id=name) for gene, name in enumerate(ids)]
        )
