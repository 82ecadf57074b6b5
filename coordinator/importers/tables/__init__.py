"""Reads users' tables, and the headings, numbers and times in their cells."""
