"""Processes of our own: starting them, tuning them, and putting their failures into words."""
