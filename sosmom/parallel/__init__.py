"""Solves many models at once, in other processes."""
