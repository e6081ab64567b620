"""A task as a back end sees it on one strand."""

from dataclasses import replace

from gpualign.backends.protocol import Task
from gpualign.models.frameshifts import translated


def strands_of(task: Task) -> list[bool]:
    """For each strand to try, whether it is the minus one."""
    return [False, True][: task.scheme.strands]


def on_strand(task: Task, minus: bool) -> Task:
    queries = task.queries.reverse_complement if minus else task.queries
    if task.scheme.translation is not None:
        queries = translated(queries, task.scheme.translation.genetic_code)
    return task if queries is task.queries else replace(task, queries=queries)
