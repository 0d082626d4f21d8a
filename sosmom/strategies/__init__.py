"""The ways to look for evidence. Each yields it for the kernel, and none runs another."""
