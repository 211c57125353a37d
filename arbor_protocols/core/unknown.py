"""What the dealer gets in place of an opened value."""

from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from arbor_net.errors import UsageError
from arbor_protocols.core.hollow import Dims, hollow


class Unknown(NDArrayOperatorsMixin):
    """Goes through indexing and elementwise arithmetic like an array, and refuses to steer a protocol."""

    def __init__(self, shape: Dims) -> None:
        self.shape = shape

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature:
            self._refuse()
        if any(getattr(operand, "__array_ufunc__", ...) is None for operand in operands):
            return NotImplemented
        return Unknown(np.broadcast_shapes(*(x.shape if isinstance(x, Unknown) else np.shape(x) for x in operands)))

    def __getitem__(self, key: Any) -> "Unknown":
        return Unknown(np.shape(hollow(self.shape)[key]))

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(np.ndarray, name):
            self._refuse()
        raise AttributeError(f"an opened value is a numpy array, which has no attribute {name!r}.")

    def __len__(self) -> int:
        return self.shape[0]

    def tolist(self) -> "Unknown":
        return self

    def __repr__(self) -> str:
        return f"Unknown(shape={self.shape})"

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise UsageError(
            "this protocol branches on an opened value or takes it apart, but the dealer runs the same code and sees "
            "no opening. Choose with `select`, or return the value and use it after the protocol has ended."
        )

    __bool__ = __int__ = __index__ = __float__ = __array__ = __hash__ = _refuse
