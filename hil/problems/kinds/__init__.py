"""One module for each problem of `roadwatt solve`, named after it."""
