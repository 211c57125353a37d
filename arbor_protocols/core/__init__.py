"""Rings, bit planes, randomness, shares and the runtime of one role."""
