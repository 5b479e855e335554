"""A pass along the genome: windows, the genes under test, and their statistics."""
