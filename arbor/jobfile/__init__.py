"""A job as the TOML file that people read, edit and send to each other."""

from arbor.jobfile.read import load_job, parse_job
from arbor.jobfile.write import job_text

__all__ = ["job_text", "load_job", "parse_job"]
