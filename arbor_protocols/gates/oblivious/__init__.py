"""The forms that the gates take without a dealer. Each comes down to `product`, or to a table in `digits`."""
