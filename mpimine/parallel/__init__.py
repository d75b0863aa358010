"""Ranks, threads, signals and checkpoints. Only `world` imports mpi4py."""
