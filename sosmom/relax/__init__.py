"""Chooses the monomials of each relaxation, and assembles them into a semidefinite program."""
