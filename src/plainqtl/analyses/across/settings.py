"""The options of `lookup` and `replicate`, beyond those that every command has."""

from dataclasses import dataclass
from typing import Literal

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class ReplicationSettings(Settings):
    """Replication"""

    at: Literal["best", "lead"] = option(
        "best",
        "Each eGene's variant: the weighted test's most probable one, or that with the least "
        "p-value.",
    )


LOOKUP_GROUPS: tuple[type[Settings], ...] = ()
REPLICATE_GROUPS = (ReplicationSettings,)
