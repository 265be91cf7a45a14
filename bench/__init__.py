"""The benchmarks, and the rig of real processes that the tests share with them."""
