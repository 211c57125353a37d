"""Rounds and bytes: the scheduler, the wire format and the links. Knows no share."""
