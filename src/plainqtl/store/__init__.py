"""The files that plainqtl writes and reads again, and the one rule for replacing files."""
