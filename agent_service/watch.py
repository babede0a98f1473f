"""When an agent gives up on a neighbour, and what it tells the coordinator first.

Neither end of a link can tell a dead neighbour from a closed port. The coordinator hears both, so it is asked
first: it may lead the graph round the link, go on without a site, or name the right one.
"""

from collections import Counter
from collections.abc import Callable

from agent_service.link import Link
from agent_service.routes import Routes
from agent_service.settings import TICK, Settings
from dnadmm.net.wire.messages import Lost, Plan
from dnadmm.study import Study

_FIRST_STREAM = 5.0  # seconds
_VERDICT = 4.0  # seconds that the coordinator gets to decide
_LEAST_REPAIR = 10.0  # or, if the study goes on without lost sites, to repair the graph


class Watch:
    """For one graph."""

    def __init__(
        self, settings: Settings, study: Study, plan: Plan, routes: Routes, report: Callable[[Lost], None]
    ) -> None:
        self._settings, self._plan, self._routes, self._report = settings, plan, routes, report
        self._grace = _VERDICT if plan.mediates else 0.0
        if study.on_loss == "continue":
            self._grace = max(settings.peer_timeout, _LEAST_REPAIR)
        self._overdue: Counter[str] = Counter()  # ticks

    def fault(self, link: Link) -> str:
        """What the neighbour is to be blamed for, if it is time. Call this at every tick."""
        overdue = link.silence.seconds > self._settings.peer_timeout
        self._overdue[link.name] = self._overdue[link.name] + 1 if overdue else 0
        if self._overdue[link.name] * TICK > self._grace:
            return self._describe(link)
        if overdue or (self._plan.mediates and self._is_failing(link)):
            causes = self._routes.lacks_relay(link), self._routes.proxy_refuses(link), link.wrong_key
            self._report(Lost(link.name, self._plan.generation, not overdue, *causes))
        return ""

    def _is_failing(self, link: Link) -> bool:
        """A link that has worked gets longer to heal, since a new graph costs rounds."""
        half = self._settings.peer_timeout / 2
        patience = half if link.route and not link.wrong_key else min(half, _FIRST_STREAM)
        return link.silence.seconds > patience and (not link.is_up or link.cuts > 1)

    def _describe(self, link: Link) -> str:
        own = self._settings.name
        fault = f"was not heard by {own} for {self._settings.peer_timeout:g} s (--peer-timeout)"
        if link.wrong_key:
            return f"{fault}: whoever came in its name did not show the key that {own} pins for it"
        if self._routes.lacks_relay(link):
            return f"{fault}, and {own} cannot reach the relay"
        if self._routes.proxy_refuses(link):
            return f"{fault}, since the proxy of {own} refuses the connection"
        if link.cuts > 1:
            return f"{fault}: the link between them was cut {link.cuts} times in one round"
        if not (link.route or self._routes.dials(link)):
            return f"{fault}: it is down, or cannot dial {own}, whose port may be closed"
        return fault
