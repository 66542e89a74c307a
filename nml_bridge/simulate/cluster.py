"""A Dask cluster as an executor for sweeps."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from nml_bridge.errors import BridgeError

_CONNECT_SECONDS = 10


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to the scheduler at `address`. Each worker needs this version of nml_bridge installed."""
    try:
        from distributed import Client
    except ImportError:
        raise BridgeError("Dask is not installed", hint="pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BridgeError(
            f"cannot reach a Dask scheduler at '{address}': {error}", hint="give one like tcp://HOST:8786"
        ) from None
    with client:
        yield client.get_executor(pure=False)
