"""The kernel: checks evidence in exact or ball arithmetic, and decides every status."""
