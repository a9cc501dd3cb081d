"""Benchmarks: the engine beside the other methods, in time, memory and growth."""
