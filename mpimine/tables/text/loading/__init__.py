"""Divides the text among the ranks, parses each piece into the cache, and reads it back."""
