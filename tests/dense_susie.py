"""SuSiE as its paper has it, on explicit matrices. It shares no code with src/."""

import numpy as np
from scipy import linalg, optimize, special, stats


def whitened(twin, gene):
    """The window's variants, and X and y with independent noise."""
    variants, dosages = twin.variants(gene)
    root = linalg.cholesky(twin.precision(gene))
    return variants, root @ twin.complement.T @ dosages.T, root @ twin.y[gene]


def susie(x, y, prior, samples, effects=10, rounds=40, price=1):
    """α, ln B and the posterior means of the effects that raise the log-likelihood by `price`."""
    lengths = np.linalg.norm(x, axis=0)
    x = x / lengths
    shares, logs, means, squares = np.zeros((4, effects, x.shape[1]))
    noise = y @ y / samples
    for _ in range(rounds):
        for effect in range(effects):
            means[effect] = 0
            estimates = x.T @ (y - x @ means.sum(axis=0))
            variance, logs[effect] = _best_prior(estimates, noise, prior, price)
            shares[effect] = special.softmax(logs[effect] + np.log(prior)) * (variance > 0)
            posterior = variance * noise / (variance + noise)
            means[effect] = shares[effect] * posterior / noise * estimates
            squares[effect] = shares[effect] * (posterior + (posterior / noise * estimates) ** 2)
        left = np.sum((y - x @ means.sum(axis=0)) ** 2) - np.sum((x @ means.T) ** 2) + squares.sum()
        noise = left / samples
    real = shares.any(axis=1)
    return shares[real], logs[real], means[real] / lengths


def _best_prior(estimates, noise, prior, price):
    def logs(variance):
        total = variance + noise
        return (np.log(noise / total) + estimates**2 * (1 / noise - 1 / total)) / 2

    def loss(log_variance):
        own = logs(np.exp(log_variance))
        return -own.max() - np.log(prior @ np.exp(own - own.max()))

    top = np.log(np.max(estimates**2))
    best = optimize.minimize_scalar(loss, bounds=(top - 6, top))
    variance = np.exp(best.x) if best.fun < -price else 0.0
    return variance, logs(variance)


def coloc(first, second, p1=1e-4, p2=1e-4, p12=1e-5):
    """Over every configuration of causal variants, from the logarithms of two Bayes factors."""
    both = np.add.outer(first, second)
    apart = both[~np.eye(len(first), dtype=bool)]
    sums = [special.logsumexp(own) for own in ([0], first, second, apart, np.diag(both))]
    return special.softmax(sums + np.log([1, p1, p2, p1 * p2, p12]))


def wakefield(effects, errors, prior_sd):
    wide = stats.norm.logpdf(effects, scale=np.hypot(errors, prior_sd))
    return wide - stats.norm.logpdf(effects, scale=errors)
