"""Mathematics on shares."""
