"""Fast cis-eQTL calling. Each function here but `load` is the command of the same name.

These names are the whole public interface; submodules may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from plainqtl.errors import InputError, MemoryLimitError, OutputError, PlainqtlError, UsageError
from plainqtl.version import __version__

if TYPE_CHECKING:
    from plainqtl.commands.adjust import adjust
    from plainqtl.commands.calibrate_null import calibrate_null
    from plainqtl.commands.call_cis import call_cis
    from plainqtl.commands.call_independent import call_independent
    from plainqtl.commands.call_interaction import call_interaction
    from plainqtl.commands.call_trans import call_trans
    from plainqtl.commands.check_samples import check_samples
    from plainqtl.commands.coloc import coloc
    from plainqtl.commands.compare import compare
    from plainqtl.commands.evaluate import evaluate
    from plainqtl.commands.export import export
    from plainqtl.commands.fine_map import fine_map
    from plainqtl.commands.fit_covariates import fit_covariates
    from plainqtl.commands.fold_change import fold_change
    from plainqtl.commands.impute import impute
    from plainqtl.commands.lookup import lookup
    from plainqtl.commands.network import network
    from plainqtl.commands.normalize import normalize
    from plainqtl.commands.plot import plot
    from plainqtl.commands.predict_weights import predict_weights
    from plainqtl.commands.replicate import replicate
    from plainqtl.commands.run import run
    from plainqtl.commands.select_panel import select_panel
    from plainqtl.commands.simulate import simulate
    from plainqtl.loading import Run, load

__all__ = [
    "InputError",
    "MemoryLimitError",
    "OutputError",
    "PlainqtlError",
    "Run",
    "UsageError",
    "__version__",
    "adjust",
    "calibrate_null",
    "call_cis",
    "call_independent",
    "call_interaction",
    "call_trans",
    "check_samples",
    "coloc",
    "compare",
    "evaluate",
    "export",
    "fine_map",
    "fit_covariates",
    "fold_change",
    "impute",
    "load",
    "lookup",
    "network",
    "normalize",
    "plot",
    "predict_weights",
    "replicate",
    "run",
    "select_panel",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """Import a command on first use, so that `--help` does not wait for numpy and numba."""
    if name not in __all__:
        raise AttributeError(f"module 'plainqtl' has no attribute {name!r}")
    module = "loading" if name in ("load", "Run") else f"commands.{name}"
    return getattr(import_module(f"plainqtl.{module}"), name)


def __dir__() -> list[str]:
    return __all__
