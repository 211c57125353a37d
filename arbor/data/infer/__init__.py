"""The schema that a table suggests."""
