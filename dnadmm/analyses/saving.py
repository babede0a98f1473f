"""The files of a result: the answer's own document, `results.json`, and any others that the analysis has."""

from functools import cache
from pathlib import Path

from dnadmm.analyses import result_folder
from dnadmm.analyses.analysis import Files, SiteValues, analysis_of
from dnadmm.analyses.reporting import result_of
from dnadmm.analyses.result import results_json
from dnadmm.protocol.answer import Answer


def answer_json(answer: Answer) -> bytes:
    return answer.model_dump_json(indent=2).encode() + b"\n"


def save_answer(
    answer: Answer, folder: Path, site_values: SiteValues | None = None, extras: Files | None = None
) -> list[str]:
    """Write the files, and return their names. An earlier result in the folder is kept.

    Of `extras`, such as a report, only those are written that the analysis lists among its files.
    """
    analysis = analysis_of(answer.study)
    # The tables of a wide model take much memory, so they are made only once the answer is safe on disk.
    result = cache(lambda: result_of(answer))
    companions = analysis.files(answer, result, site_values or {})
    companions[result_folder.RESULTS] = lambda: results_json(result())
    for name, content in (extras or {}).items():
        if name in analysis.file_names:
            companions[name] = content
    result_folder.save(folder, analysis.name, analysis.file_names, answer_json(answer), companions)
    return [analysis.file_names[0], *companions]
