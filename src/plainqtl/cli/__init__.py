"""The command line. Nothing here imports numpy before a command runs."""
