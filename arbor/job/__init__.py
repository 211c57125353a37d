"""The public agreement between the roles, and the TOML file that people read, edit and send to each other."""

from arbor.job.agreement import Job
from arbor.job.units import format_size, parse_size

__all__ = ["Job", "format_size", "parse_size"]
