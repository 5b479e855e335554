"""The options of `fold-change`."""

from dataclasses import dataclass
from pathlib import Path

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class CountSettings(Settings):
    """Counts"""

    counts: Path | None = option(
        None, "Read counts of all genes: GCT, featureCounts or a plain matrix.", metavar="FILE"
    )
    sample_map: Path | None = option(
        None, "Two columns: a sample's id in the counts, and its id in the run.", metavar="FILE"
    )
