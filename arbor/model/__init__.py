"""Models out: stored halves, the revealed model and its exports, and the twin."""
