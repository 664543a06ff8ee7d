"""Reports of progress to scikit-learn's callbacks, in the versions that have them."""

import functools
import importlib.util
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")

#: The estimator that this thread is fitting for some callbacks, and the context of that task.
_FITTING: ContextVar[tuple[Any, Any] | None] = ContextVar("fitting", default=None)

if importlib.util.find_spec("sklearn.callback"):
    from sklearn.callback import CallbackSupportMixin, with_callbacks
else:

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Stands in for the class that scikit-learn has from version 1.9."""


def reporting(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method that fits a task for the estimator's callbacks."""

    def as_task(self: Any, *args: Any, **kwargs: Any) -> Any:
        data = dict(zip("Xy", args, strict=False)) | {n: kwargs[n] for n in "Xy" if n in kwargs}
        context = self._init_callback_context(task_name=method.__name__, max_subtasks=None)
        context.call_on_fit_task_begin(estimator=self, **data)
        token = _FITTING.set((self, context))
        try:
            result = method(self, *args, **kwargs)
        finally:
            _FITTING.reset(token)
        context.call_on_fit_task_end(estimator=self, reconstruction_attributes={}, **data)
        return result

    @functools.wraps(method)
    def reported(self: Any, *args: Any, **kwargs: Any) -> Any:
        running = _FITTING.get()
        if "_skl_callbacks" not in vars(self) or (running and running[0] is self):
            return method(self, *args, **kwargs)
        return with_callbacks(as_task)(self, *args, **kwargs)

    return reported


def report_blocks(results: Iterable[Result], label: str, total: int | None) -> Iterable[Result]:
    """Show a labelled stage of the running fit as a subtask, with a step for each block."""
    running = _FITTING.get()
    return _as_stage(results, label, total, *running) if running and label else results


def _as_stage(
    results: Iterable[Result], label: str, total: int | None, estimator: Any, context: Any
) -> Iterator[Result]:
    stage = context.subcontext(task_name=label, max_subtasks=total)
    stage.call_on_fit_task_begin(estimator=estimator)
    pending = iter(results)
    while True:
        token = _FITTING.set(None)  # The work inside a block is no stage of its own.
        try:
            result = next(pending)
        except StopIteration:
            break
        finally:
            _FITTING.reset(token)
        step = stage.subcontext(task_name="block")
        step.call_on_fit_task_begin(estimator=estimator).call_on_fit_task_end(estimator=estimator)
        yield result
    stage.call_on_fit_task_end(estimator=estimator)
