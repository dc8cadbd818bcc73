"""Blocks on a Dask cluster. Dask may run a block again when a worker is lost; its sums are read once."""

from __future__ import annotations

import contextlib
import hashlib
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from gsmp.engine.native.survey import survey
from gsmp.engine.paths.machine import TapeTooLong, modules_of
from gsmp.engine.paths.runner import Sums
from gsmp.errors import GsmpError, ModelError, PoolFull
from gsmp.estimators.execution.study import Block, Pass

if TYPE_CHECKING:
    from distributed import Client

Workers: TypeAlias = "int | Client"  # a number of threads, or a Dask client
_JOBS_KEPT = 2  # by each thread of a worker


class _Local(threading.local):
    def __init__(self) -> None:
        self.works: dict[str, Any] = {}  # by job


_local = _Local()


def is_client(workers: Any) -> bool:
    """Whether `workers` is a Dask client. Whoever has one has imported Dask already."""
    return isinstance(workers, getattr(sys.modules.get("distributed"), "Client", ()))


def checked_client(client: Any) -> Any:
    if client.asynchronous:
        raise ModelError("workers: the Dask client is asynchronous; make one without asynchronous=True")
    if client.status != "running":
        raise ModelError(f"workers: the Dask client is {client.status}; make a new one")
    return client


@contextlib.contextmanager
def connected(address: str, seconds: float = 10.0) -> Iterator[Any]:
    """A client of the scheduler at `address`, closed on leaving."""
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("a scheduler needs Dask: pip install 'gsmp[dask]'") from None
    if not address.strip():
        raise ModelError("the scheduler's address is empty; give one such as tcp://HOST:8786")
    try:
        client = Client(address, timeout=seconds, set_as_default=False)
    except OSError:
        raise ModelError(f"no Dask scheduler answers at {address!r}; is it running there?") from None
    except (ValueError, AssertionError):
        raise ModelError(f"{address!r} is no scheduler's address; give one such as tcp://HOST:8786") from None
    with client:
        yield client


class Job:
    """Runs blocks of `passes` on the workers of `client`, each in a Work that `make` builds there."""

    def __init__(self, client: Any, passes: Sequence[Pass], make: Callable[[Sequence[Pass]], Any]) -> None:
        import cloudpickle

        self._client, self._name, self._code = client, uuid.uuid4().hex, _code_digest(passes)
        try:
            recipe = cloudpickle.dumps((make, passes))
        except (pickle.PicklingError, TypeError, RecursionError) as error:
            raise ModelError(f"the model cannot be sent to the Dask workers: {error}") from None
        # A task rather than scattered data, which would be lost with the worker that holds it.
        self._recipe = client.submit(bytes, recipe, key=f"gsmp_model-{self._name}")

    def blocks(self, blocks: Sequence[Block]) -> Generator[tuple[Block, list[Sums]], None, None]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        futures = self._client.map(
            _run, blocks, key="gsmp_block", pure=False, job=self._name, recipe=self._recipe, code=self._code
        )
        try:
            for block, future in zip(blocks, futures, strict=True):
                try:
                    found = future.result()
                except KilledWorker:
                    raise GsmpError(
                        "one block ended every Dask worker that tried it; they may be short of memory"
                    ) from None
                except (CancelledError, OSError) as error:
                    raise GsmpError(f"the Dask cluster dropped the run: {error}") from None
                future.release()
                if isinstance(found, Exception):
                    raise found
                yield block, found
        finally:
            for future in futures:
                future.release()  # the scheduler forgets what nobody waits for


def _run(block: Block, job: str, recipe: bytes, code: str) -> list[Sums] | Exception:
    """On a worker. Our own errors go back as values, or Dask would log one for every block."""
    works = _local.works
    try:
        if job not in works:
            make, passes = pickle.loads(recipe)
            if _code_digest(passes) != code:
                raise ModelError("a Dask worker has another version of gsmp; install the same one everywhere")
            works[job] = make(passes)
            for old in list(works)[:-_JOBS_KEPT]:
                del works[old]
        return works[job].block(block)
    except (GsmpError, PoolFull, TapeTooLong) as error:
        return error


def _code_digest(passes: Sequence[Pass]) -> str:
    """Of the steps and drivers, and of every kernel that they reach, those of the laws included."""
    digests = [survey(module).digest for task in passes for module in modules_of(task.program)]
    return hashlib.sha256("".join(digests).encode()).hexdigest()
