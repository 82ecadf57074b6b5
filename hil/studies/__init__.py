"""The papers' case studies, run on this project's own code."""
