"""The public agreement between the roles, and the TOML file that people read, edit and send to each other."""

from arbor.job.agreement import Job

__all__ = ["Job"]
