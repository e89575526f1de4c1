"""A reader's message names a flag of `inspect`. Other commands take the same thing as a setting of the source."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from engine.errors import Problem
from engine.site.schema import Site
from engine.site.sources import KINDS

READER_FLAG = re.compile(r"--(select|column|timezone|unit|date-order|decimal|stamps)\b")


def as_settings(problems: Iterable[Problem], site: Site, files: Mapping[str, Path]) -> list[Problem]:
    own: dict[str, Path] = {kind: Path(file) for kind in KINDS if (file := site.settings.sources.of(kind).file)}
    paths = {**own, **files}

    def reworded(problem: Problem) -> Problem:
        kinds = [kind for kind, path in paths.items() if path.name == Path(problem.file).name]
        flag = READER_FLAG.search(problem.remedy)
        if not kinds or not flag:
            return problem
        key = f"sources.{kinds[0] if len(kinds) == 1 else 'KIND'}.{flag[1].replace('-', '_')}"
        hint = f"Outside `inspect`, write {flag[0]} as --set {key}=VALUE, or put that key in site.toml"
        return replace(problem, remedy=f"{problem.remedy.rstrip('.')}. {hint}")

    return [reworded(problem) for problem in problems]
