"""Solving routes on a thread of their own, so that no slot waits for one."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Request = TypeVar("Request")
Answer = TypeVar("Answer")


class RouteWorker(Generic[Request, Answer]):
    """A request replaces one that has not been begun. Each answer is given once, in order."""

    def __init__(self, solve: Callable[[Request], Answer]) -> None:
        self._solve = solve
        self._changed = threading.Condition()
        self._waiting: Request | None = None
        self._answers: list[Answer] = []
        self._error: Exception | None = None
        self._closed = False
        threading.Thread(target=self._run, name="route", daemon=True).start()

    def ask(self, request: Request | None) -> None:
        if request is not None:
            with self._changed:
                self._waiting = request
                self._changed.notify()

    def take_answer(self) -> Answer | None:
        """Should the solver have raised, that is raised here."""
        with self._changed:
            if self._error is not None:
                raise self._error
            return self._answers.pop(0) if self._answers else None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self._waiting is not None)
                if self._closed or self._waiting is None:
                    return
                request = self._waiting
                self._waiting = None
            try:
                self._answers.append(self._solve(request))
            except Exception as error:
                self._error = error
