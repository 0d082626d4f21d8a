"""Polynomials, arrays and constraints as users write them, and exact arithmetic on their terms."""
