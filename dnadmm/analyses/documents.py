"""Reading an answer back from JSON. The study in it says which kind of document it is."""

import json
from typing import Annotated, TypeAlias

from pydantic import BaseModel, BeforeValidator, SerializeAsAny

from dnadmm.analyses.analysis import analysis_of
from dnadmm.protocol.answer import Answer
from dnadmm.study import Study


class _WithStudy(BaseModel):
    study: Study


def read_answer(text: str) -> Answer:
    """Parse an answer of any analysis, or raise pydantic's `ValidationError`."""
    study = _WithStudy.model_validate_json(text).study
    answer: Answer = analysis_of(study).document.model_validate_json(text)
    return answer


def _as_answer(value: object) -> Answer:
    return value if isinstance(value, Answer) else read_answer(json.dumps(value))


AnyAnswer: TypeAlias = Annotated[SerializeAsAny[Answer], BeforeValidator(_as_answer)]
"""The type of a pydantic field that holds an answer of any analysis."""
