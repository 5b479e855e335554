"""Choose each chromosome's prior from the genes of the other chromosomes.

Z is a Bayes factor, so a prior's log-likelihood is Σ ln(1 − q + qZ) over the genes, at the best
share q of genes with an eQTL. No gene helps to choose the prior under which it is tested.
"""

import numpy as np

_SHARES = np.array([0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
_CONVINCING = 10.0  # the gain in log-likelihood for which the first prior is given up
_MOST_FROM_A_GENE = 5.0  # so that no handful of odd genes can decide


def choose_priors(log_evidence: np.ndarray, chromosomes: np.ndarray) -> np.ndarray:
    """For each chromosome code, its prior. `log_evidence` is [genes, priors]."""
    count = int(chromosomes.max(initial=0)) + 1
    usual = log_evidence[:, :1]
    bounded = usual + np.clip(log_evidence - usual, -_MOST_FROM_A_GENE, _MOST_FROM_A_GENE)
    terms = np.logaddexp(np.log1p(-_SHARES), np.log(_SHARES) + bounded[:, :, None])
    by_chromosome = np.zeros((count, *terms.shape[1:]))
    np.add.at(by_chromosome, chromosomes, terms)
    on_others = (by_chromosome.sum(axis=0) - by_chromosome).max(axis=2)
    gains = on_others - on_others[:, :1]
    return np.where(gains.max(axis=1) > _CONVINCING, gains.argmax(axis=1), 0)
