"""Counts and rules as data. Nothing here scans a table or talks to another rank."""
