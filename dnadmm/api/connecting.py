"""A standing consortium, from an analyst's script or notebook."""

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
from dnadmm.api.background import finish, say
from dnadmm.api.failures import OF_A_CONSORTIUM, python_errors, warn_unless_converged
from dnadmm.api.first_table import FirstTable
from dnadmm.api.fitted import FittedModel
from dnadmm.api.options import plain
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
    """To the standing coordinator at `HOST:PORT`, as the analyst whose folder from `dnadmm certs` is `tls`.

    On loopback, `name` can stand in for that. `proxy` is `http://[USER:PASSWORD@]HOST:PORT`.
    Raises `ValueError` if the coordinator refuses the analyst, and `RuntimeError` if it does not answer.
    """
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # before it loads, or its core logs each failed handshake
    from dnadmm.net.wire.analyst import Analyst

    with python_errors(OF_A_CONSORTIUM):
        for key, text in {"address": address, "name": name or "", "proxy": proxy or ""}.items():
            if not isinstance(text, str):
                raise InputError(f"{key} should be text, not {type(text).__name__}")
        connection = Connection(Analyst.at(address, Path(tls).expanduser() if tls else None, name, proxy))
    connection.tables()
    return connection


class Connection:
    """What `connect` gives. It holds nothing open, outlasts a restart of the coordinator, and suits threads.

    A refusal or bad input is a `ValueError`, and a study that fails or is cancelled a `RuntimeError`.
    After `KeyboardInterrupt` a study goes on, for `fetch` or `cancel`.
    """

    def __init__(self, analyst: "Analyst") -> None:
        self._analyst = analyst

    def __repr__(self) -> str:
        return f"<dnadmm connection of {self._analyst.name} to {self._analyst.coordinator}>"

    def fit(self, table: str, formula: str | None = None, **options: Any) -> FittedModel:
        """`options` are a study's keys. It is masked and of every site, unless they say otherwise."""
        if options.get("describe") or options.get("analysis") not in (None, "regression"):
            raise ValueError("fit gives a model: for a first table call describe, and for other analyses run")
        result = self._submit(options | {"table": table, "formula": formula})
        assert isinstance(result, FittedModel)  # since it is of the study that was signed
        warn_unless_converged(result._model, stacklevel=2)
        return result

    def describe(self, table: str, by: str | None = None, **options: Any) -> FirstTable:
        """A paper's first table. `options` are a study's keys, such as `features`, `levels` and `where`."""
        result = self._submit(options | {"table": table, "by": by, "describe": True})
        assert isinstance(result, FirstTable)
        return result

    def run(self, table: str, analysis: str, **options: Any) -> AnyResult:
        """Run any analysis by its name. `options` are a study's keys, as for `fit`."""
        return _checked(self._submit(options | {"table": table, "analysis": analysis}))

    def fetch(self, id: str) -> AnyResult:
        """The result of a study, by its id or the first four or more characters. It waits if need be."""
        return _checked(self._result(str(id)))

    def cancel(self, id: str) -> bool:
        """Stop a study that waits or runs. False if it had ended in some other way."""
        return self._ask(self._analyst.cancel(str(id))).status == "cancelled"

    def studies(self) -> list[dict[str, Any]]:
        """This analyst's, the latest last, as `pandas.DataFrame` takes them."""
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
        """Those that this analyst may use, with a record for each table at each site."""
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
        with python_errors(OF_A_CONSORTIUM):
            return finish(question, lambda: f"waiting for the coordinator at {self._analyst.coordinator}")

    def _submit(self, keys: Mapping[str, Any]) -> AnyResult:
        from dnadmm.net.wire.analyst import StudyRequest

        with python_errors(OF_A_CONSORTIUM):
            request = StudyRequest.parse(
                {key: value for key, value in plain(keys).items() if value is not None}
            )
        signed = self._ask(self._analyst.sign(request))
        try:
            self._ask(self._analyst.send(signed))
        except (KeyboardInterrupt, RuntimeError):
            _advise(signed.id, "may have reached the coordinator, and if so goes on")
            raise
        return self._result(signed.id, signed)

    def _result(self, study_id: str, signed: "Signed | None" = None) -> AnyResult:
        waiting = "waiting for the coordinator"

        async def follow() -> "Update":
            nonlocal waiting
            async with aclosing(self._analyst.follow(study_id)) as updates:
                async for update in updates:
                    waiting = update.entry.in_words
            return update

        with python_errors(OF_A_CONSORTIUM):
            try:
                last = finish(follow(), lambda: f"study {study_id}: {waiting}")
            except KeyboardInterrupt:
                _advise(study_id, "goes on")
                raise
            assert last.entry.ending
            if not (answer := self._analyst.answer(last, signed)):
                raise Halt(last.entry.ending)
        return _public_result(answer, last.entry.id)


def _public_result(answer: Answer, study_id: str) -> AnyResult:
    """Two kinds of document have a public class with methods of its own, such as `predict`."""
    match answer:
        case Model():
            return FittedModel(answer, study_id)
        case Description():
            return FirstTable(answer)
    return AnalysisResult(answer)


def _checked(result: AnyResult) -> AnyResult:
    warn_unless_converged(result._answer, stacklevel=3)
    return result


def _advise(study_id: str, fate: str) -> None:
    say(f"study {study_id} {fate}: .fetch({study_id!r}) gets its result, and .cancel({study_id!r}) stops it")
