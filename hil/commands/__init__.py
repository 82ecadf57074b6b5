"""The harness's commands: `hil`, `demo`, `inspect` and `solve`."""
