"""Protocols that are built from gates alone."""
