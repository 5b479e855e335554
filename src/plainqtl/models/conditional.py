"""Predict every gene of a new sample from its other genes, all at once.

Both formulas sum over all genes and then take each gene's own term out again, so a value seems to
enter its own prediction. It cancels exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from plainqtl.models import packed
from plainqtl.models.protocol import GeneCovariance
from plainqtl.runtime import lapack
from plainqtl.runtime.pool import Pool, spans

_ENTRIES_PER_TASK = 8192
_GENES_PER_TASK = 2048


@dataclass(frozen=True)
class FactorGaussian:
    """A sample's genes are N(0, D + FF′), with D diagonal.

    With precision Λ, the conditional mean of z_g is z_g − (Λz)_g / Λ_gg. By Woodbury's identity,
    D^½ Λ D^½ = I − EE′, where E = D^-½ F L^-T and LL′ = I + F′D⁻¹F has the size of the factors.
    """

    loadings: np.ndarray  # F: [genes, factors]
    noise: np.ndarray  # D: [genes]

    def predict(self, new: np.ndarray) -> np.ndarray:
        if not self.loadings.shape[1]:
            return np.zeros_like(new)
        sd = np.sqrt(self.noise)[:, None]
        scaled = self.loadings / sd
        z = new / sd
        lower = linalg.cholesky(np.eye(scaled.shape[1]) + scaled.T @ scaled, lower=True)
        e = linalg.solve_triangular(lower, scaled.T, lower=True, overwrite_b=True).T
        own = np.einsum("ij,ij->i", e, e)[:, None]
        return sd * (e @ (e.T @ z) - own * z) / (1 - own)


def predict_from_covariance(
    rows: np.ndarray, model: GeneCovariance, pool: Pool, new: np.ndarray
) -> np.ndarray:
    """The covariance between samples extends to a new one through its values z_h.

    With v_h the variance of gene h in S_t, w_g = S_t⁻¹ y_g and q_g = y_g′w_g, for g of target t:

        ẑ_g = ((Σ_h v_h z_h y_h)′w_g − v_g z_g q_g) / (1 − v_g q_g)
    """
    targets, clusters = model.variances.shape
    n = rows.shape[1]
    grams = packed.empty(max(targets, clusters), n, float)
    crosses = np.empty((len(grams), n * new.shape[1]))

    def add_up(cluster: int) -> None:
        genes = model.cluster == cluster
        scales = np.sqrt(model.weight[genes, None])
        scaled = rows[genes] * scales
        packed.pack_gram(scaled, grams[cluster])
        crosses[cluster] = (scaled.T @ (new[genes] * scales)).ravel()

    pool.each(add_up, range(clusters))
    packed.mix(model.variances, grams[:clusters], grams[:targets], pool)

    def mix_crosses(part: slice) -> None:
        crosses[:targets, part] = model.variances @ crosses[:clusters, part]

    pool.each(mix_crosses, spans(crosses.shape[1], _ENTRIES_PER_TASK))
    own = model.variances[model.tested_under, model.cluster] * model.weight
    predicted = np.empty_like(new)

    def predict(target: int) -> None:
        members = np.flatnonzero(model.tested_under == target)
        root = packed.inverse_root(grams[target], rows[:0])
        cross = root @ crosses[target].reshape(n, -1)
        for part in spans(len(members), _GENES_PER_TASK):
            genes = members[part]
            white = np.ascontiguousarray(rows[genes])
            lapack.apply_root(root, white)
            leverage = (own[genes] * np.einsum("ij,ij->i", white, white))[:, None]
            predicted[genes] = (white @ cross - leverage * new[genes]) / (1 - leverage)

    pool.each(predict, range(targets))
    return predicted
