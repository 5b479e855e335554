"""The options of `lookup` and `replicate`, beyond those that every command has."""

from plainqtl.settings import Settings

LOOKUP_GROUPS: tuple[type[Settings], ...] = ()
REPLICATE_GROUPS: tuple[type[Settings], ...] = ()
