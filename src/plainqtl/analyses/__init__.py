"""Each analysis in a folder of its own. `protocol` says what one must describe."""
