"""Bounds on the input, well above real use. Past one, the answer is a refusal and not a crash."""

MOST_SAMPLES = 50_000  # analysed together; a genotype file may hold any number
MOST_GENES = 2_000_000
MOST_WEIGHTS = 50_000_000  # in the file of --prior
LONGEST_TABLE_LINE = 16 << 20
LONGEST_GENOTYPE_LINE = 256 << 20
LAST_POSITION = 2**31 - 1
FEWEST_DEGREES_OF_FREEDOM = 3
MOST_CLUSTERS = 1000
