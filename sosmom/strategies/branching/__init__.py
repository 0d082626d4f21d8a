"""The tree as a strategy: with linear or semidefinite cases, here or on other processes."""
