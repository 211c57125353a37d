"""Starting roles: all of them on one machine as a rehearsal, or one of a deployment."""
