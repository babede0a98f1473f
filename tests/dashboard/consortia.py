"""A real standing coordinator and its dashboard in a thread, whose sites and analysts a test plays."""

import inspect
from contextlib import contextmanager

from coordinator.standing.service import StandingCoordinator
from coordinator.store import Store
from dnadmm.net.consortium.members import Consortium
from dnadmm.net.consortium.submission import sign
from dnadmm.net.wire.messages import Finish
from dnadmm.net.wire.standing import Member, Offer, Step, StudyStatus
from dnadmm.net.wire.transport import Transport
from dnadmm.study import Study
from tests.dashboard import boards

SITES = ("north", "east", "south")
SEALED = b"only-for-the-analyst"


class Played:
    def __init__(self, service, call):
        self.service, self.queue, self._call, self.url = service, service.queue, call, None

    def do(self, change):
        """In the coordinator's thread, after which the queue moves on."""

        async def changing():
            outcome = change()
            if inspect.isawaitable(outcome):
                outcome = await outcome
            await self.queue.advance()
            return outcome

        return self._call(changing())

    def seat(self, name, *tables, connected=True, certificate_expires=0.0):
        offers = [
            Offer(t, ("x", "y"), ("ana",), False, True, "") if isinstance(t, str) else t for t in tables
        ]
        member = Member(name, connected, offers=tuple(offers), certificate_expires=certificate_expires)
        self.do(lambda: self.service.sites._update_member(member))

    def submit(self, analyst="ana", table="heart", **keys):
        usual = {"agents": self.service.consortium.agents[:3], "formula": "y ~ x", "masked": True}
        signed = sign(analyst, table, Study.parse(usual | keys), None)
        return self.do(lambda: self.queue.submit(analyst, signed)).id

    def say(self, study_id, step, *names, **more):
        """These sites of the study, or all, are at this step."""
        queued, status = self.queue.active[study_id], StudyStatus(study_id, step, **more)
        self.do(lambda: [queued.absorb_status(name, status) for name in names or queued.stored.sites])
        return study_id

    def cancel(self, study_id):
        self.do(lambda: self.queue.cancel(self.queue.active[study_id].stored.analyst, study_id))
        return study_id

    def start(self, study_id):
        """Its sites must be free."""
        queued = self.queue.active[self.say(study_id, Step.READY)]
        assert queued.was_launched
        running = boards.running(queued.stored.sites)
        for field in ("started", "generation", "height", "edges", "history", "sites"):
            setattr(queued.board, field, getattr(running, field))
        return self.say(study_id, Step.RUNNING)

    def finish(self, study_id, model=None):
        """The board gets the model even if it is not published, as if a site had wrongly sent it."""
        model, queued = model or boards.model({"x": 2.0}), self.queue.active[study_id]

        def end():
            boards.finish(queued.board, model).model = model

        self.do(end)
        self.say(study_id, Step.ENDED, finish=Finish.of(model), sealed=SEALED)
        assert study_id not in self.queue.active
        return study_id


@contextmanager
def standing(folder, sites=SITES, analysts=("ana", "ben"), token_file=None):
    consortium = Consortium.parse({"agents": sites, "analysts": analysts})
    service = StandingCoordinator(consortium, Transport(), Store(folder))
    with boards.in_thread() as call, boards.served(service, token_file=token_file, call=call) as url:
        played = Played(service, call)
        played.url = url
        yield played
