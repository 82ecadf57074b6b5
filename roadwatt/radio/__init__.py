"""The DSRC link, and the choice between it and the broker. Nothing here does I/O or reads a clock."""
