"""Sends chunks of work to a Dask cluster. Only `--scheduler` leads here; no file can."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from threading import Thread
from typing import Any

from ztui.io.extras import require
from ztui.model.errors import InputError
from ztui.version import __version__

_SECONDS_TO_CONNECT, _SECONDS_FOR_A_WORKER = 3, 20


def _remote_version() -> str:
    from ztui import version

    return version.__version__


@contextmanager
def cluster_pool(address: str) -> Iterator[tuple[Callable[..., Any], int]]:
    """Yield an executor's `submit` and the number of threads. The scheduler redoes the chunks of a lost worker."""
    distributed = require("cluster")
    if not re.fullmatch(r"((tcp|tls)://)?[\w.:\[\]-]+:\d{1,5}", address):
        raise InputError(f"--scheduler {address}: write the address as tcp://HOST:PORT.")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    client = _connect(distributed, address)
    try:
        _check_cluster(client, address)
        yield partial(client.submit, pure=False), sum(client.nthreads().values())
    except (OSError, CancelledError, distributed.KilledWorker) as error:
        raise InputError(f"the cluster at {address} dropped the job ({type(error).__name__}). See its logs.") from None
    finally:
        with suppress(OSError):
            client.close(timeout=_SECONDS_TO_CONNECT)


def _connect(distributed: Any, address: str) -> Any:
    """Connect on a thread, since Dask's own timeout does not cover a port that accepts and then stays silent."""
    clients = []

    def connect() -> None:
        with suppress(Exception):  # a service other than Dask can fail the handshake in any way
            clients.append(distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False))

    (thread := Thread(target=connect, daemon=True)).start()
    thread.join(_SECONDS_TO_CONNECT + 2)
    if not clients:
        raise InputError(f"no Dask scheduler answers at {address}. Check that it runs, and its port.")
    return clients[0]


def _check_cluster(client: Any, address: str) -> None:
    """Refuse a cluster with no workers, or with another version of ztui."""
    try:
        client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
    except TimeoutError:
        raise InputError(f"the scheduler at {address} has no workers. Start some with 'dask worker'.") from None
    try:
        versions = {client.run_on_scheduler(_remote_version), *client.run(_remote_version).values()}
    except OSError:
        raise
    except Exception:  # a worker that cannot unpickle the function reports it as a bare Exception
        versions = set()
    if versions != {__version__}:
        raise InputError(
            f"the scheduler at {address} and each of its workers need ztui {__version__}. Install it there."
        )
