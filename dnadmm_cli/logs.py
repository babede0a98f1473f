"""Write progress and errors to stderr, as text or as JSON lines."""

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


class _TextFormatter(logging.Formatter):
    """This formats a record for people. Only warnings and errors start with their level."""

    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        trace = f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        return level + printable(record.getMessage()) + trace


class _JsonFormatter(logging.Formatter):
    """This formats a record as one line of JSON."""

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
        if record.exc_info:
            line["trace"] = self.formatException(record.exc_info)
        return json.dumps(line)


class _StderrHandler(logging.Handler):
    """This handler looks up `sys.stderr` for each record, since a live progress bar replaces the stream."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
        except OSError:
            self.handleError(record)


@contextmanager
def only_first(words: str) -> Iterator[None]:
    """Show only the first message that contains `words`. Every site of a local run may log the same one."""
    log = logging.getLogger("dnadmm")
    matches = count()

    def should_show(record: logging.LogRecord) -> bool:
        if words not in record.getMessage():
            return True
        return next(matches) == 0

    log.addFilter(should_show)
    try:
        yield
    finally:
        log.removeFilter(should_show)


def configure(log_format: LogFormat = LogFormat.TEXT) -> None:
    """Send dn-admm's messages, and the warnings of other libraries, to stderr."""
    handler = _StderrHandler()
    handler.setFormatter(_JsonFormatter() if log_format is LogFormat.JSON else _TextFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("dnadmm").setLevel(logging.INFO)
