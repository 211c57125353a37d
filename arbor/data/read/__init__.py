"""Bytes to cells: each format of file, and the tables of other libraries. A new format starts in `sources`."""
