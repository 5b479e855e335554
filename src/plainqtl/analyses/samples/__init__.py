"""Checks of the samples: whose RNA each is, its sex, outliers, relatives and ancestry."""
