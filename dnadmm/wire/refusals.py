"""The log of streams that a server turns away. Their callers try again and again, so each is told once."""

import logging

_REMEMBERED = 100

log = logging.getLogger("dnadmm")


class Refusals:
    def __init__(self) -> None:
        self._logged: set[str] = set()

    def note(self, message: str) -> None:
        if message not in self._logged:
            if len(self._logged) > _REMEMBERED:
                self._logged.clear()
            self._logged.add(message)
            log.warning("%s", message)
