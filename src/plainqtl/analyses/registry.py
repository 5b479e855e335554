"""The analyses of a run, and those that follow one. A new analysis is one line here.

`--help` reads this file, so an analysis's own module is imported only when it is needed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from plainqtl.analyses.cis.settings import NullSettings, PriorSettings
from plainqtl.analyses.interaction.settings import InteractionSettings
from plainqtl.settings import Settings

if TYPE_CHECKING:
    from plainqtl.analyses.protocol import Analysis, FollowUp

# Each folder with an `analysis.py`, and the options that it adds to `run`, in the report's order.
_ANALYSES: dict[str, tuple[type[Settings], ...]] = {
    "cis": (PriorSettings, NullSettings),
    "groups": (),
    "interaction": (InteractionSettings,),
    "samples": (),
}
_FOLLOW_UPS = ("independent", "fine_mapping", "fold_change", "coloc", "prediction", "trans")

ANALYSIS_OPTIONS = tuple(group for groups in _ANALYSES.values() for group in groups)


def analyses() -> list["Analysis"]:
    return [_described(name) for name in _ANALYSES]


def follow_ups() -> list["FollowUp[Any]"]:
    return [_described(name) for name in _FOLLOW_UPS]


def _described(name: str) -> Any:
    return import_module(f"{__package__}.{name}.analysis").ANALYSIS
