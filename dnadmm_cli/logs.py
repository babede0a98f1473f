"""Progress and errors on stderr, as text or as JSON lines."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from enum import StrEnum
from itertools import count

from dnadmm.base.names import printable


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        trace = f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        return level + printable(record.getMessage()) + trace


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
        return json.dumps(
            line | ({"trace": self.formatException(record.exc_info)} if record.exc_info else {})
        )


class _Stderr(logging.Handler):
    """Looks the stream up each time, since a live display swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
        except OSError:
            self.handleError(record)


@contextmanager
def only_first(words: str) -> Iterator[None]:
    """Of the messages with these words, which every site of a local run may have, show one."""
    log, seen = logging.getLogger("dnadmm"), count()

    def passes(record: logging.LogRecord) -> bool:
        return words not in record.getMessage() or not next(seen)

    log.addFilter(passes)
    try:
        yield
    finally:
        log.removeFilter(passes)


def configure(log_format: LogFormat = LogFormat.TEXT) -> None:
    handler = _Stderr()
    handler.setFormatter(_Json() if log_format is LogFormat.JSON else _Text())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("dnadmm").setLevel(logging.INFO)
