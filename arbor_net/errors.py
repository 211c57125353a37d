"""Failures of a run between roles. Each says who is at fault, and holds no payload."""


class NetError(RuntimeError):
    """A run between roles cannot go on."""


class PeerError(NetError):
    """Another role failed, left or broke the protocol."""

    def __init__(self, role: str, message: str) -> None:
        super().__init__(message)
        self.role = role


class MismatchError(NetError):
    """Two roles disagree on the job or on what to compute next."""


class UsageError(NetError):
    """A protocol is written in a way that the roles cannot run."""
