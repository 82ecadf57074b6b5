"""One module for each study.

It has a docstring, the sizes `QUICK` and `FULL` with their number of `seeds`, `measure(size, seed)` for the
sample of one seed, and `conclude(size, samples) -> Findings`.
"""
