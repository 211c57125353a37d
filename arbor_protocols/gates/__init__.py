"""The only code that asks the dealer for anything or opens a mask."""
