"""Work with a standing consortium from an analyst's script or notebook."""

import os
from collections.abc import Coroutine, Mapping
from contextlib import aclosing
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from dnadmm.analyses.model.document import Model
from dnadmm.analyses.table_one.document import Description
from dnadmm.api.analysis_result import AnalysisResult
from dnadmm.api.background import run_and_wait, say
from dnadmm.api.failures import CONSORTIUM_SPELLING, python_errors, warn_unless_converged
from dnadmm.api.first_table import FirstTable
from dnadmm.api.fitted import FittedModel
from dnadmm.api.options import without_numpy
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.protocol.answer import Answer

if TYPE_CHECKING:
    from dnadmm.net.consortium.submission import Signed
    from dnadmm.net.wire.analyst import Analyst
    from dnadmm.net.wire.standing import Update

AnyResult: TypeAlias = FittedModel | FirstTable | AnalysisResult

_Result = TypeVar("_Result")


def connect(
    address: str, *, tls: str | PathLike[str] | None = None, name: str | None = None, proxy: str | None = None
) -> "Connection":
    """Connect to the standing coordinator at `HOST:PORT`. `tls` is the analyst's folder from `dnadmm certs`.

    On loopback, `name` can stand in for that. `proxy` is `http://[USER:PASSWORD@]HOST:PORT`.
    Raises `ValueError` if the coordinator refuses the analyst, and `RuntimeError` if it does not answer.
    """
    # This must be set before gRPC loads, or its core logs each failed handshake.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    from dnadmm.net.wire.analyst import Analyst

    with python_errors(CONSORTIUM_SPELLING):
        for key, text in {"address": address, "name": name or "", "proxy": proxy or ""}.items():
            if not isinstance(text, str):
                raise InputError(f"{key} should be text, not {type(text).__name__}")
        folder = Path(tls).expanduser() if tls else None
        connection = Connection(Analyst.at(address, folder, name, proxy))
    connection.tables()  # so that a refusal, or a coordinator that does not answer, shows at once
    return connection


class Connection:
    """A connection, which `connect` gives, submits studies to a consortium and fetches their results.

    It holds nothing open, outlasts a restart of the coordinator, and can be shared between threads.
    A refusal or bad input is a `ValueError`, and a study that fails or is cancelled a `RuntimeError`.
    After `KeyboardInterrupt` a study goes on, for `fetch` or `cancel`.
    """

    def __init__(self, analyst: "Analyst") -> None:
        self._analyst = analyst

    def __repr__(self) -> str:
        return f"<dnadmm connection of {self._analyst.name} to {self._analyst.coordinator}>"

    def fit(self, table: str, formula: str | None = None, **options: Any) -> FittedModel:
        """Fit a model to a table, and wait for it.

        `options` are a study's keys. Unless they say otherwise, the study is masked and has every site.
        """
        if options.get("describe") or options.get("analysis") not in (None, "regression"):
            raise ValueError("fit gives a model: for a first table call describe, and for other analyses run")
        result = self._submit(options | {"table": table, "formula": formula})
        assert isinstance(result, FittedModel)  # since it is of the study that was signed
        warn_unless_converged(result._model, stacklevel=2)
        return result

    def describe(self, table: str, by: str | None = None, **options: Any) -> FirstTable:
        """Make a paper's first table. `options` are a study's keys, such as `features` and `where`."""
        result = self._submit(options | {"table": table, "by": by, "describe": True})
        assert isinstance(result, FirstTable)
        return result

    def run(self, table: str, analysis: str, **options: Any) -> AnyResult:
        """Run any analysis by its name. `options` are a study's keys, as for `fit`."""
        return _with_convergence_warning(self._submit(options | {"table": table, "analysis": analysis}))

    def fetch(self, id: str) -> AnyResult:
        """Wait for a study to end, and return its result. The first four characters of its id will do."""
        return _with_convergence_warning(self._wait_for_result(str(id)))

    def cancel(self, id: str) -> bool:
        """Stop a study that waits or runs. Return False if it had already ended in some other way."""
        return self._ask(self._analyst.cancel(str(id))).status == "cancelled"

    def studies(self) -> list[dict[str, Any]]:
        """List this analyst's studies, the latest last, as records for `pandas.DataFrame`."""
        return [
            {
                "id": entry.id,
                "submitted": datetime.fromtimestamp(entry.submitted, UTC),
                "table": entry.table,
                "study": entry.title,
                "status": entry.status,
                "detail": entry.in_words,
            }
            for entry in reversed(self._ask(self._analyst.studies()).entries)
        ]

    def tables(self) -> list[dict[str, Any]]:
        """List the tables that this analyst may use, with a record for each table at each site."""
        return [
            {
                "table": offer.table,
                "site": member.name,
                "connected": member.connected,
                "columns": list(offer.columns),
                "approve": "ask" if offer.asks else "auto",
                "require_masked": offer.masked_only,
                "expires": offer.expires or None,
            }
            for member in self._ask(self._analyst.sites()).members
            for offer in member.offers
        ]

    def _ask(self, question: Coroutine[Any, Any, _Result]) -> _Result:
        """Wait for one request to the coordinator."""
        status = f"waiting for the coordinator at {self._analyst.coordinator}"
        with python_errors(CONSORTIUM_SPELLING):
            return run_and_wait(question, lambda: status)

    def _submit(self, keys: Mapping[str, Any]) -> AnyResult:
        """Sign and send a study, and wait for its result. A key whose value is None counts as not given."""
        from dnadmm.net.wire.analyst import StudyRequest

        with python_errors(CONSORTIUM_SPELLING):
            given = {key: value for key, value in without_numpy(keys).items() if value is not None}
            request = StudyRequest.parse(given)
        signed = self._ask(self._analyst.sign(request))
        try:
            self._ask(self._analyst.send(signed))
        except (KeyboardInterrupt, RuntimeError):
            _say_how_to_fetch(signed.id, "may have reached the coordinator, and if so goes on")
            raise
        return self._wait_for_result(signed.id, signed)

    def _wait_for_result(self, study_id: str, signed: "Signed | None" = None) -> AnyResult:
        """Follow a study until it ends. Given `signed`, check that the result is of that very study."""
        status = "waiting for the coordinator"

        async def last_update() -> "Update":
            nonlocal status
            async with aclosing(self._analyst.follow(study_id)) as updates:
                async for update in updates:
                    status = update.entry.in_words
            return update

        with python_errors(CONSORTIUM_SPELLING):
            try:
                last = run_and_wait(last_update(), lambda: f"study {study_id}: {status}")
            except KeyboardInterrupt:
                _say_how_to_fetch(study_id, "goes on")
                raise
            assert last.entry.ending
            answer = self._analyst.answer(last, signed)
            if not answer:
                raise Halt(last.entry.ending)
        return _public_result(answer, last.entry.id)


def _public_result(answer: Answer, study_id: str) -> AnyResult:
    """Wrap an answer in its public class. Models and first tables have their own, with further methods."""
    match answer:
        case Model():
            return FittedModel(answer, study_id)
        case Description():
            return FirstTable(answer)
    return AnalysisResult(answer)


def _with_convergence_warning(result: AnyResult) -> AnyResult:
    warn_unless_converged(result._answer, stacklevel=3)
    return result


def _say_how_to_fetch(study_id: str, fate: str) -> None:
    say(f"study {study_id} {fate}: .fetch({study_id!r}) gets its result, and .cancel({study_id!r}) stops it")
