"""The parts of a report: one HTML file that loads nothing from anywhere."""
