"""Forwards to `frames.part` for `conditions.masks`."""

from mpimine.tables.frames.part import MemoryPart

__all__ = ["MemoryPart"]
