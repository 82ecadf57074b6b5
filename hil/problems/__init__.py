"""Single decisions as files, for `roadwatt solve`, the studies and the benchmarks."""
