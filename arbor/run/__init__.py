"""The life cycle of a role, and the launcher of all three on one machine."""
