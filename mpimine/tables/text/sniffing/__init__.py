"""Guesses the layout of a text from its first and last lines: delimiter, header, footer and totals."""
