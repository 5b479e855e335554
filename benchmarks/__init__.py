"""The measurements behind the figures in docs/.

There are two programs: `validate` (`make validate`) for the statistics, and `speed` (`make bench`)
for time and memory. The other modules are their parts and their helpers.
"""
