"""The chemical master equation: its generator, its one stepper, and the solvers built on it."""
