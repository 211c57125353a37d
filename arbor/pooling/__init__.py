"""How the parties' data becomes one shared table."""
