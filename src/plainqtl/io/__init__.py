"""Reading what users bring, and writing fits and results."""
