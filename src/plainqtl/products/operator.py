"""Some variants of a block as a matrix X, for iterations that have one vector at a time."""

import numpy as np

from plainqtl.products.plan import Plan, steps_needed
from plainqtl.runtime.jit import kernel


class Operator:
    """`plan` is that of the whole block's exact `dosages`, if it has one."""

    def __init__(self, dosages: np.ndarray, plan: Plan | None, rows: slice) -> None:
        self._dosages = dosages[rows]
        self._plan = plan
        if plan is not None:
            self._order = steps_needed(plan, rows.start, rows.stop)
            self._step_of = plan.step_of[rows]

    def products(self, u: np.ndarray) -> np.ndarray:
        """[variants] x′u."""
        if self._plan is None:
            return (self._dosages @ u.astype(np.float32)).astype(float)
        return _forwards(self._plan, self._order, self._step_of, u)

    def combination(self, weights: np.ndarray) -> np.ndarray:
        """[samples] Σ weight·x."""
        if self._plan is None:
            large = np.where(np.abs(weights) > 1e-30, weights, 0)  # denormal floats are slow
            return (large.astype(np.float32) @ self._dosages).astype(float)
        samples = self._dosages.shape[1]
        return _backwards(self._plan, self._order, self._step_of, weights)[:samples]


@kernel
def _forwards(plan: Plan, order: np.ndarray, step_of: np.ndarray, u: np.ndarray) -> np.ndarray:
    table = np.empty(plan.rows)
    for sample in range(len(u)):
        table[sample] = u[sample]
    by_step = np.empty(len(plan.results))
    for step in order:
        total = 0.0
        for term in range(plan.starts[step], plan.starts[step + 1]):
            total += plan.weights[term] * table[plan.sources[term]]
        table[plan.results[step]] = total
        by_step[step] = total
    out = np.empty(len(step_of))
    for variant in range(len(out)):
        out[variant] = by_step[step_of[variant]]
    return out


@kernel
def _backwards(
    plan: Plan, order: np.ndarray, step_of: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The plan's transpose: each step hands its weight, and its readers', to its own terms."""
    by_step = np.zeros(len(plan.results))
    for variant in range(len(step_of)):
        by_step[step_of[variant]] += weights[variant]
    table = np.zeros(plan.rows)
    for step in order[::-1]:
        weight = by_step[step] + table[plan.results[step]]
        table[plan.results[step]] = 0
        for term in range(plan.starts[step], plan.starts[step + 1]):
            table[plan.sources[term]] += plan.weights[term] * weight
    return table
