"""A block of variants, ready for products, and the windows that it touches."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from plainqtl.products.operands import Vectors
from plainqtl.products.precision import Form, PlainForms
from plainqtl.products.products import Products
from plainqtl.scan.parts import WindowBounds
from plainqtl.stats.projection import project
from plainqtl.variants.batch import Variants

_CANCELLATION = 1e-3  # where x′Hx is less than this share of the rest, subtracting loses digits


class ScanBlock:
    """`rows` maps each window that holds any of the variants, by its index, to those it holds."""

    def __init__(self, variants: Variants, windows: WindowBounds, basis: Vectors) -> None:
        self.variants = variants
        self.signs = variants.signs
        self.products = Products(variants.dosages)
        self.everything = slice(0, len(variants))
        starts = np.searchsorted(variants.pos, windows.low)
        stops = np.searchsorted(variants.pos, windows.high, "right")
        self.rows = {
            int(window): slice(int(starts[window]), int(stops[window]))
            for window in np.flatnonzero(stops > starts)
        }
        self.memory: dict[
            Any, Any
        ] = {}  # what several scanners need, by the function that makes it
        self.plain = self._plain_forms(basis)

    def _plain_forms(self, basis: Vectors) -> PlainForms:
        dosages = self.variants.dosages
        along_covariates = self.products.linear(basis, self.everything)
        explained = np.einsum("ij,ij->i", along_covariates, along_covariates)
        unexplained = self.products.squares - explained
        delicate = np.flatnonzero(unexplained < _CANCELLATION * explained)
        rest = project(dosages[delicate].astype(float), basis.rows)
        unexplained[delicate] = np.einsum("ij,ij->i", rest, rest)
        return PlainForms(explained, unexplained)

    def shared_forms(
        self, sharers: Iterable[tuple[Form, list[int]]], plain: PlainForms
    ) -> dict[int, np.ndarray]:
        """A form over each window's rows, worked out once for all the windows that share it."""
        by_window = {}
        for form, windows in sharers:
            first = min(self.rows[window].start for window in windows)
            stop = max(self.rows[window].stop for window in windows)
            values = form.of_variants(self.products, slice(first, stop), plain)
            for window in windows:
                rows = self.rows[window]
                by_window[window] = values[rows.start - first : rows.stop - first]
        return by_window
