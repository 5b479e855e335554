"""`python -m plainqtl`."""

from plainqtl.cli.main import main

main()
