"""Solves one semidefinite program in floating point. Nothing that it returns is trusted."""
