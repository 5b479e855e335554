"""Dosages as calls plus deviations: x = c + e, with c the nearest whole numbers.

The calls have a short plan. A variant with deviations gets one more step, which adds e′U to the
result of its calls. Imputed dosages deviate a little nearly everywhere, so a *sketch* keeps only
the larger deviations. That is for null samples, never for the statistics of real pairs.

The deviations matter to a null because they set linked variants apart, which raises a window's
maximum by about their length ‖e‖. So a sketch may shorten e by `SHORTENING` of the variant's own
length. That moves a null z by no more than that on average, and the variant's variance is restored.
"""

from typing import NamedTuple

import numpy as np

from plainqtl.products.nodes import WORD_BITS
from plainqtl.products.plan import Plan
from plainqtl.products.simd import bits_above
from plainqtl.runtime.jit import inlined, kernel, lowest_bit, summing_kernel

SHORTENING = 0.002
_MOST_DROPPED = 0.002  # of the variant's variance
_HALVINGS = 7  # in the search for the limit, which lies between 0 and ½


class Rounded(NamedTuple):
    calls: np.ndarray  # int8 [variants, samples]
    deviations: np.ndarray  # [variants] how many
    squares: np.ndarray  # [variants] x′x


@summing_kernel
def rounded(dosages: np.ndarray) -> Rounded:
    calls = np.empty(dosages.shape, np.int8)
    deviations = np.empty(len(dosages), np.int64)
    squares = np.empty(len(dosages))
    for variant in range(len(dosages)):
        x, c = dosages[variant], calls[variant]
        count = np.int32(0)
        total = 0.0
        for i in range(len(x)):
            c[i] = np.int8(x[i] >= np.float32(0.5)) + np.int8(x[i] >= np.float32(1.5))
            count = np.int32(count + np.int32(x[i] != np.float32(c[i])))
            total += np.float64(x[i]) ** 2
        deviations[variant] = count
        squares[variant] = total
    return Rounded(calls, deviations, squares)


class Sketch(NamedTuple):
    """Each has an entry for each variant."""

    limits: np.ndarray  # deviations up to this size are dropped
    deviations: np.ndarray  # how many are kept
    gains: np.ndarray  # the variant's variance over its sketch's


@inlined
def _squares_up_to(errors: np.ndarray, limit: np.float32) -> np.float32:
    total = np.float32(0)
    for i in range(len(errors)):
        total += errors[i] * errors[i] if abs(errors[i]) <= limit else np.float32(0)
    return total


@inlined
def _variance(x: np.ndarray, errors: np.ndarray, limit: np.float32) -> float:
    """N times that of x, without the deviations up to the limit."""
    total = 0.0
    squares = 0.0
    for i in range(len(x)):
        value = np.float64(x[i] - errors[i] if abs(errors[i]) <= limit else x[i])
        total += value
        squares += value * value
    return squares - total * total / len(x)


@summing_kernel
def sketch(dosages: np.ndarray, whole: Rounded) -> Sketch:
    variants, samples = dosages.shape
    limits = np.zeros(variants, np.float32)
    deviations = np.zeros(variants, np.int64)
    gains = np.ones(variants)
    errors = np.empty(samples, np.float32)
    for variant in range(variants):
        if not whole.deviations[variant]:
            continue
        x, c = dosages[variant], whole.calls[variant]
        for i in range(samples):
            errors[i] = x[i] - np.float32(c[i])
        variance = _variance(x, errors, np.float32(0))
        length = np.sqrt(_squares_up_to(errors, np.float32(1)))
        shortened = max(0.0, length - SHORTENING * np.sqrt(variance))
        allowed = min(length**2 - shortened**2, _MOST_DROPPED * variance) * (1 + 1e-5)
        limit = np.float32(0)
        stride = np.float32(0.25)
        for _ in range(_HALVINGS):
            if _squares_up_to(errors, limit + stride) <= allowed:
                limit += stride
            stride /= np.float32(2)
        count = np.int32(0)
        for i in range(samples):
            count = np.int32(count + np.int32(abs(errors[i]) > limit))
        limits[variant] = limit
        deviations[variant] = count
        gains[variant] = variance / _variance(x, errors, limit) if variance > 0 else 1.0
    return Sketch(limits, deviations, gains)


@inlined
def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    for i in range(len(first)):  # noqa: SIM110  (numba cannot compile `all` over a generator)
        if first[i] != second[i]:
            return False
    return True


def with_deviations(
    plan: Plan, dosages: np.ndarray, calls: np.ndarray, limits: np.ndarray, counts: np.ndarray
) -> Plan:
    """`plan` is that of the calls. Each variant gains its `counts` deviations above its limit.

    A variant whose count is negative is left out. A new step follows that of its calls at once.
    """
    most_terms = len(plan.sources) + int(np.maximum(counts, 0).sum()) + len(counts)
    by_step = np.argsort(plan.step_of, kind="stable")
    return _with_deviations(plan, dosages, calls, limits, counts, by_step, most_terms)


@kernel
def _with_deviations(
    plan: Plan,
    dosages: np.ndarray,
    calls: np.ndarray,
    limits: np.ndarray,
    counts: np.ndarray,
    by_step: np.ndarray,
    most_terms: int,
) -> Plan:
    variants, samples = dosages.shape
    most_steps = len(plan.results) + variants
    step_of = np.full(variants, -1, np.int32)
    starts = np.zeros(most_steps + 1, np.uint32)
    wholes = np.empty(most_steps, np.uint32)
    sources = np.empty(most_terms, np.uint16)
    weights = np.empty(most_terms, np.float32)
    results = np.empty(most_steps, np.uint32)
    links = np.empty((len(plan.links) + variants, 2), np.uint32)
    renumbered = np.empty(len(plan.results), np.int64)
    words = -(-samples // WORD_BITS)
    is_kept = np.zeros(WORD_BITS * words, np.int8)
    step = term = link = old_link = done = 0
    for old in range(len(plan.results)):
        # The step of the calls, as it was.
        renumbered[old] = step
        wholes[step] = term
        for old_term in range(plan.starts[old], plan.starts[old + 1]):
            sources[term] = plan.sources[old_term]
            weights[term] = plan.weights[old_term]
            term += 1
        while old_link < len(plan.links) and plan.links[old_link, 0] == old:
            links[link, 0] = step
            links[link, 1] = renumbered[plan.links[old_link, 1]]
            link += 1
            old_link += 1
        results[step] = plan.results[old]
        step += 1
        starts[step] = term

        # One for each of its variants that deviates, and is no copy of the last that did.
        last = -1
        while done < variants and plan.step_of[by_step[done]] == old:
            variant = by_step[done]
            done += 1
            if counts[variant] <= 0:
                step_of[variant] = renumbered[old] if counts[variant] == 0 else -1
                continue
            x, c = dosages[variant], calls[variant]
            if last >= 0 and _are_equal(x, dosages[last]):
                step_of[variant] = step_of[last]
                continue
            for i in range(samples):
                is_kept[i] = abs(x[i] - np.float32(c[i])) > limits[variant]
            term += counts[variant]
            place = term
            for word in range(words):
                bits = bits_above(is_kept, word, 0)
                while bits:
                    i = WORD_BITS * word + lowest_bit(bits)
                    place -= 1
                    sources[place] = i
                    weights[place] = x[i] - np.float32(c[i])
                    bits &= bits - np.uint64(1)
            wholes[step] = term
            sources[term] = plan.results[old]
            weights[term] = 1
            term += 1
            links[link, 0] = step
            links[link, 1] = renumbered[old]
            link += 1
            results[step] = plan.rows  # one more row, which nothing reads
            step_of[variant] = step
            last = variant
            step += 1
            starts[step] = term
    return Plan(
        step_of=step_of,
        starts=starts[: step + 1],
        wholes=wholes[:step],
        sources=sources[:term],
        weights=weights[:term],
        results=results[:step],
        links=links[:link],
        rows=plan.rows + 1,
    )
