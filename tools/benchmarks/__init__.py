"""Benchmarks. Each checks the results that it times, and counts the dealer."""
