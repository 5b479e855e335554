"""Short digests, by which data, settings and files are recognised again."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

HASHED_WHOLE = 256 << 20
_HASHED_PLACES = 256
_HASHED_STRETCH = 1 << 16


def digest(*items: Any) -> str:
    """Of arrays and JSON values."""
    total = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray):
            total.update(np.ascontiguousarray(item).reshape(-1).view(np.uint8).data)
            item = [item.dtype.str, item.shape]
        total.update(json.dumps(item, sort_keys=True).encode())
    return total.hexdigest()[:20]


def content_digest(path: Path) -> str:
    """Of the whole file if that is quick, or else of its size and evenly spaced stretches."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= HASHED_WHOLE:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
        digest = hashlib.sha256(str(size).encode())
        for place in range(_HASHED_PLACES + 1):
            file.seek((size - _HASHED_STRETCH) * place // _HASHED_PLACES)
            digest.update(file.read(_HASHED_STRETCH))
    return digest.hexdigest()[:16]
