"""The connection to a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from pwageom import InputError
from pwageom.errors import import_extra

_CONNECTION_SECONDS = 10


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """An executor on the scheduler at this address; None without an address."""
    if address is None:
        yield None
        return
    if not address.strip():
        raise InputError("--dask needs the address of a scheduler")
    dask = import_extra("dask.distributed", "dask")
    try:
        client = dask.Client(address, timeout=_CONNECTION_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
