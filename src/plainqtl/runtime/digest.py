"""Short digests, by which data and settings are recognised again."""

import hashlib
import json
from typing import Any

import numpy as np


def digest(*items: Any) -> str:
    """Of arrays and JSON values."""
    total = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray):
            total.update(np.ascontiguousarray(item).reshape(-1).view(np.uint8).data)
            item = [item.dtype.str, item.shape]
        total.update(json.dumps(item, sort_keys=True).encode())
    return total.hexdigest()[:20]
