"""The command that makes data."""

from plainqtl import options
from plainqtl.cli import arguments
from plainqtl.cli.command import command
from plainqtl.cli.help import Purpose


@command(
    Purpose.SIMULATION,
    options.SIMULATE_OPTIONS,
    everyday=["samples", "genes", "seed"],
    example="plainqtl simulate --samples 100 --genes 1000 --variants 1000 --out cohort",
)
def simulate(*, out: arguments.OutFolder) -> None:
    """Write a cohort whose true eQTLs are known."""
