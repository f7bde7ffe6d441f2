"""Read request logs into workloads. This is the one part of `workloads` that touches files."""

from mecjax.workloads.traces.download import cached_paper_trace, fetch
from mecjax.workloads.traces.options import TraceOptions
from mecjax.workloads.traces.trace import Trace, read_trace

__all__ = ["Trace", "TraceOptions", "cached_paper_trace", "fetch", "read_trace"]
