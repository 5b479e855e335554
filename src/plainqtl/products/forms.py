"""Forms made from other forms."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from plainqtl.products.precision import Form, PlainForms
from plainqtl.products.products import Products


class RememberedForm:
    """Worked out once for a whole block, however many targets and decoys ask for it."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._by_block: WeakKeyDictionary[Products, np.ndarray] = WeakKeyDictionary()

    def of_variants(self, products: Products, rows: slice, plain: PlainForms) -> np.ndarray:
        if products not in self._by_block:
            everything = slice(0, len(plain.unexplained))
            self._by_block[products] = self._form.of_variants(products, everything, plain)
        return self._by_block[products][rows].copy()


@dataclass(frozen=True)
class MixedForm:
    """Σ weight · form."""

    weights: dict[Form, float]

    def of_variants(self, products: Products, rows: slice, plain: PlainForms) -> np.ndarray:
        terms = [
            weight * form.of_variants(products, rows, plain)
            for form, weight in self.weights.items()
        ]
        return np.sum(terms, axis=0)
