"""One party's trace, as a table of costs per protocol or as a timeline."""

from arbor.traces.page import timeline
from arbor.traces.reader import Recording, read_trace
from arbor.traces.table import summary

__all__ = ["Recording", "read_trace", "summary", "timeline"]
