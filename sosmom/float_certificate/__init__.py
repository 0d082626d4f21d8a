"""The solver's floating-point SOS identity: cross-checked, repaired and shown to the user."""
