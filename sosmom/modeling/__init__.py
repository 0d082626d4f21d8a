"""Freezes what a user wrote into the exact `Problem` that every later stage reads."""
