"""A sample of the variants that go by, which stands for all of them."""

import numpy as np

_OF_CONTIG = 128  # it gives up to twice as many
_MOST = 1500
_MOST_DOSAGES = 1 << 22
_NO_GENES = -1  # in place of a chromosome's code


class Probes:
    """Evenly spaced among each contig's variants, however the file was cut into pieces."""

    def __init__(self, samples: int) -> None:
        self._samples = samples
        self._most = max(2 * _OF_CONTIG, min(_MOST, _MOST_DOSAGES // samples))
        self._kept: list[tuple[int, np.ndarray]] = []
        self._own: list[np.ndarray] = []
        self._seen, self._stride = 0, 1

    def see(self, dosages: np.ndarray) -> None:
        self._own += list(dosages[-self._seen % self._stride :: self._stride])
        self._seen += len(dosages)
        while len(self._own) > 2 * _OF_CONTIG:
            self._own, self._stride = self._own[::2], 2 * self._stride
        self._own = [row if row.base is None else row.copy() for row in self._own]

    def end_contig(self, chromosome: int | None) -> None:
        self._kept += [(_NO_GENES if chromosome is None else chromosome, x) for x in self._own]
        self._own, self._seen, self._stride = [], 0, 1

    def taken(self) -> tuple[np.ndarray, np.ndarray]:
        """Their chromosomes' codes, and their [probes, samples] dosages."""
        kept = self._kept[:: 1 + len(self._kept) // self._most]
        dosages = np.array([row for _, row in kept], float).reshape(-1, self._samples)
        return np.array([code for code, _ in kept], int), dosages
