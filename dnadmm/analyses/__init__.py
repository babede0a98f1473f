"""What a study can ask for, and what happens between the roll call and the result.

    analysis, registry     what an analysis declares and does, and the list of all of them
    runner                 takes any analysis through a site's limits, the columns and the pooled counts
    consent                what a site is told of a study beforehand, from the same declarations
    findings, documents    the answer of an analysis with no document of its own, and reading any answer
    result, reporting      the tidy tables in which any analysis reports, which `rendering` lays out
    saving                 the files of a result, in a `result_folder` that keeps earlier ones
    simulator              all agents of a run in one process
    older_agents           what is done differently beside an agent of an older release

Each analysis has a folder: `regression`, `table_one` and `custom`. They share `columns`, which agrees the
columns and their levels, and `model`, which holds a fitted model.
"""
