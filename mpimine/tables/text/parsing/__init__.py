"""Turns one piece of text into columns of values, and infers the type of each column."""
