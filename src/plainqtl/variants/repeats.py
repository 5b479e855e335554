"""Which records repeat an earlier one, and which only share its position and alleles."""

from collections import Counter

import numpy as np

from plainqtl.variants.screening import Fate, Screened


class Repeats:
    """Goes along one contig. Its time is linear, however many records share a position."""

    def __init__(self) -> None:
        self._last = -1
        self._keys: set[int] = set()  # of the records at the last position
        self._sites: Counter[int] = Counter()  # of the structural variants there

    def mark(self, piece: Screened) -> np.ndarray:
        """Give repeated records their fate, and number the others.

        A variant's number is 1, unless it is a later structural variant with the same alleles.
        """
        repeated = np.zeros(len(piece.pos), bool)
        tied = np.flatnonzero(piece.pos[1:] == piece.pos[:-1])
        repeated[tied] = repeated[tied + 1] = True  # unless it is the first with its key
        rows = np.flatnonzero(repeated)
        repeated[rows[np.unique(piece.keys[rows], return_index=True)[1]]] = False
        continuing = np.searchsorted(piece.pos, self._last, "right")
        earlier = [key in self._keys for key in piece.keys[:continuing].tolist()]
        repeated[:continuing] |= np.array(earlier, bool)
        piece.fates[repeated] = Fate.repeated_record

        numbers = np.ones(len(piece.pos), np.int64)
        for row in np.flatnonzero((piece.keys != piece.sites) & ~repeated):
            self._sites[piece.sites[row]] += 1
            numbers[row] = self._sites[piece.sites[row]]

        at_end = piece.pos == piece.pos[-1]
        if piece.pos[-1] != self._last:
            self._last = piece.pos[-1]
            self._keys = set()
            self._sites = Counter({site: self._sites[site] for site in piece.sites[at_end]})
        self._keys.update(piece.keys[at_end].tolist())
        return numbers
