"""Sends chunks of work to a Dask cluster. Only `--scheduler` leads here; no file can."""

from __future__ import annotations

import asyncio
import logging
import re
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from functools import partial
from threading import Thread
from time import monotonic
from typing import Any

from ztui.execution.workers import Workers
from ztui.io.extras import require
from ztui.model.errors import InputError
from ztui.version import __version__

_SECONDS_TO_CONNECT = 3
_SECONDS_FOR_A_WORKER = 20


def _remote_version() -> str:
    from ztui import version

    return version.__version__


@contextmanager
def cluster_pool(address: str) -> Iterator[Workers]:
    """Connect to the scheduler at `address`, and yield its workers. It redoes the chunks of one that is lost."""
    distributed = require("cluster")
    if not re.fullmatch(r"((tcp|tls)://)?[\w.:\[\]-]+:\d{1,5}", address):
        raise InputError(f"--scheduler {address}: write the address as tcp://HOST:PORT.")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    client = _connect(distributed, address)
    try:
        _check_cluster(client, address)
        threads = sum(client.nthreads().values())
        yield Workers(partial(_submit, client), threads, _watch_for_workers(client, address))
    # Dask raises the last of these where it loses the scheduler while it waits for an answer.
    except (OSError, CancelledError, distributed.KilledWorker, UnboundLocalError) as error:
        if isinstance(error, UnboundLocalError) and client.status == "running":
            raise
        raise InputError(f"the cluster at {address} dropped the job ({type(error).__name__}). See its logs.") from None
    finally:
        with suppress(OSError):
            client.close(timeout=_SECONDS_TO_CONNECT)


def _submit(client: Any, *call: Any) -> Future[Any]:
    """Submit a call, and return a standard future.

    A wait on one of Dask's own that times out also cancels the transfer of its result.
    """
    fetching = client.gather(client.submit(*call, pure=False), asynchronous=True)
    return asyncio.run_coroutine_threadsafe(fetching, client.loop.asyncio_loop)


def _watch_for_workers(client: Any, address: str) -> Callable[[], None]:
    """A check that raises InputError once there have been no workers for longer than one takes to restart."""
    asked_at = seen_at = monotonic()

    def check() -> None:
        nonlocal asked_at, seen_at
        if monotonic() - asked_at > 1:
            seen_at += max(monotonic() - asked_at - 2, 0)  # nothing is known of a time in which nobody asked
            asked_at = monotonic()
            if client.nthreads():
                seen_at = asked_at
            elif asked_at - seen_at > _SECONDS_FOR_A_WORKER:
                raise InputError(f"the cluster at {address} has lost its last worker. Start one, and run this again.")

    return check


def _connect(distributed: Any, address: str) -> Any:
    """Connect on a thread, since Dask's own timeout does not cover a port that accepts and then stays silent."""
    clients = []

    def connect() -> None:
        with suppress(Exception):  # a service other than Dask can fail the handshake in any way
            clients.append(distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False))

    thread = Thread(target=connect, daemon=True)
    thread.start()
    thread.join(_SECONDS_TO_CONNECT + 2)
    if not clients:
        raise InputError(f"no Dask scheduler answers at {address}. Check that it runs, and its port.")
    return clients[0]


def _check_cluster(client: Any, address: str) -> None:
    """Refuse a cluster with no workers, or with another version of Python or of ztui."""
    try:
        client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
    except TimeoutError:
        raise InputError(f"the scheduler at {address} has no workers. Start some with 'dask worker'.") from None
    _check_python(client, address)  # before any function is sent, since another Python cannot read it
    _check_ztui(client, address)


def _check_python(client: Any, address: str) -> None:
    versions = client.get_versions()
    ours = _python_version(versions["client"])
    for process in (versions["scheduler"], *versions["workers"].values()):
        theirs = _python_version(process)
        if theirs != ours:
            raise InputError(f"the cluster at {address} runs Python {theirs}, and this is {ours}. Use the same.")


def _python_version(process: dict[str, Any]) -> str:
    """Return the major and minor version in Dask's report on one process, such as "3.12"."""
    return ".".join(process["host"]["python"].split(".")[:2])


def _check_ztui(client: Any, address: str) -> None:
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
