"""Run training's tasks on a Dask cluster, for `--dask ADDRESS`. Needs the [dask] extra.

Tasks go to Dask itself, not through joblib's backend for it, which waits for ever on a task
whose workers have died.
"""

import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from edge_agent.errors import UserError

_Result = TypeVar("_Result")

_TIMEOUT = 10.0  # seconds, for the scheduler to answer and again for a worker to appear
_MUST_MATCH = ("rul-edge-agent", "numpy", "scipy", "scikit-learn", "onnxruntime")
"""Another version of any of these may give other numbers, or be unable to read our tasks."""

_client: ContextVar[Any] = ContextVar("client")


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Let `run` use the cluster at `address`, after checking its workers."""
    if address is None or _on_a_worker():
        yield
        return
    with _connect(address) as client:
        from dask import config
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        token = _client.set(client)
        try:
            _check_workers(client, address)
            # A fleet can only come from here, so Dask's advice to load it there is of no use.
            with config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                yield
        except KilledWorker:
            raise UserError(
                f"Workers of the Dask cluster at {address} kept dying on one task. Their logs say "
                "why; if it is memory, start them with a higher --memory-limit."
            ) from None
        except (CancelledError, CommClosedError):
            raise UserError(
                f"The Dask scheduler at {address} went away during the work. "
                "Start it again, and repeat the command."
            ) from None
        finally:
            _client.reset(token)


def run(tasks: Sequence[Callable[[], _Result]]) -> Iterator[_Result]:
    """The tasks' results, in order. A task may itself call this."""
    import cloudpickle
    from distributed import worker_client

    # `worker_client` gives up the task's slot while it waits, or all slots could end up waiting.
    context: AbstractContextManager[Any]
    context = worker_client() if _on_a_worker() else nullcontext(_client.get())
    with context as client:
        # Sent as one object, the data that tasks share reaches a worker once. Bytes and a lambda
        # pass through a scheduler that lacks this package.
        shared = client.submit(pickle.loads, cloudpickle.dumps(tasks), pure=False)
        futures = client.map(
            lambda index, tasks: tasks[index](),
            range(len(tasks)),
            tasks=shared,
            key="edge-train",
            pure=False,
        )
        for future in futures:
            yield future.result()


def _on_a_worker() -> bool:
    worker = sys.modules.get("distributed.worker")
    return worker is not None and hasattr(worker.thread_state, "execution_state")


def _connect(address: str) -> Any:
    if find_spec("distributed") is None:
        raise UserError(
            '--dask needs the [dask] extra. In the project\'s folder, run: pip install ".[dask]"'
        )
    example = "Give the address that `dask scheduler` prints, such as tcp://10.0.0.5:8786."
    if not isinstance(address, str) or not address.strip():
        raise UserError(f"--dask is {address!r}. {example}")
    from distributed import Client

    try:
        return Client(address, timeout=_TIMEOUT, set_as_default=False)
    except ValueError as error:
        raise UserError(f'--dask "{address}" is not an address ({error}). {example}') from None
    except (OSError, RuntimeError):
        raise UserError(
            f"No Dask scheduler answers at {address}. Check that it runs, and that no firewall "
            f"is in the way. {example}"
        ) from None


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_TIMEOUT)
    except TimeoutError:
        raise UserError(
            f"The Dask cluster at {address} has no workers. On each machine, start some with: "
            f"dask worker {address} --nworkers auto --nthreads 1"
        ) from None
    for package in _MUST_MATCH:
        local = version(package)
        for worker, remote in sorted(client.run(version, package, on_error="return").items()):
            if remote != local:
                has = f"has {package} {remote}" if isinstance(remote, str) else f"lacks {package}"
                raise UserError(
                    f"The Dask worker at {worker} {has}, and this machine has {local}. Install "
                    "rul-edge-agent[dask] on every worker, with the versions that `pip freeze` "
                    "shows here, and start the workers again."
                )
    client.run(_use_one_thread)


def _use_one_thread() -> None:
    """Threads reorder sums. Dask sets this too, but only for workers that have a nanny."""
    import sklearn  # noqa: F401  (only libraries that are loaded can be limited)

    threadpool_limits(limits=1)
