"""Simulated PEs, for the demo, the tests and the benchmarks."""
