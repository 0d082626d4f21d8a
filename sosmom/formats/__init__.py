"""Reads and writes model files, and writes relaxations for other solvers."""
