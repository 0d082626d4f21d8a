"""The moment and SOS hierarchy: one relaxation after another, cheapest first."""
