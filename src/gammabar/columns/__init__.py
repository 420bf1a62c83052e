"""Columns in memory, as people wrote them: cells, names, numerals and expressions."""
