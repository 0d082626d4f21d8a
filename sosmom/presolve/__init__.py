"""Derives bounds, eliminates linear equalities and scales the variables, all exactly."""
