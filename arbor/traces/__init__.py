"""One party's trace, as a table of costs per protocol or as a timeline."""

from arbor.traces.page import timeline
from arbor.traces.reader import Trace, read_trace
from arbor.traces.table import summary

__all__ = ["Trace", "read_trace", "summary", "timeline"]
