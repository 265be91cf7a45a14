"""Simulated networks, for the demo, the tests and the benchmarks.

They follow the RFCs, and share no code with the diagnosis that they test. What judges the diagnosis by them
is in tests/simulator/.
"""
