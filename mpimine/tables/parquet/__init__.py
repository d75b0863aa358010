"""Parquet files: `metadata` reads the footer, `fields` types the columns, and `part` reads the rows.

`hive` adds the columns that the names of partition folders hold.
"""
