"""One module for each study. It has a docstring and `run(seed, tell) -> Findings`; `tell` takes progress."""
