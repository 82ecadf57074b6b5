"""One real agent under test, with a script in place of everyone else."""
