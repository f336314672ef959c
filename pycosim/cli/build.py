"""`pycosim build`."""

from __future__ import annotations

import filecmp
import multiprocessing
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from pycosim.export.archive import is_our_archive
from pycosim.export.build import Build
from pycosim.modelica.sources import library_models
from pycosim.support.errors import InputError, listing
from pycosim.support.ownership import claim_file, write_file
from pycosim.support.processes import core_count

_CACHED = "from the cache"


def build_models(
    models: list[str],
    source: Path | None,
    backend: str,
    fmi: int,
    platforms: str,
    settings: list[str],
    out: Path,
    force: bool,
) -> None:
    """Builds the models, or all of the library, into the folder `out`. A failure does not stop the other builds."""
    if not models and (source or settings):
        raise InputError("Name the model to build, such as: pycosim build My.Model --source My.mo")
    parameters = {}
    if settings:
        from pycosim.scenario.document import parse_assignments, parse_value

        parameters = {name: parse_value(text) for name, text in parse_assignments(settings).items()}
    targets = platforms.split(",") if platforms else []
    names = dict.fromkeys(models or library_models())
    builds = [Build(model, source, parameters, backend, fmi, targets) for model in names]
    if clashes := [name for name, count in Counter(build.file_name for build in builds).items() if count > 1]:
        raise InputError(
            f"Several of these models would be written as {listing(clashes)}. Build them into different folders."
        )
    for build in builds:
        claim_file(out / build.file_name, force, is_our_archive)
    exporter = builds[0].exporter
    print(f"Exporter: {exporter.name} ({exporter.version})")
    failures = []
    for number, (build, outcome) in enumerate(_finished(builds), 1):
        target = out / build.file_name
        if isinstance(outcome, InputError):
            failures.append(str(outcome))
            outcome = "failed"
        elif not target.is_file() or not filecmp.cmp(build.run(), target, shallow=False):
            write_file(target, build.run().read_bytes(), force, is_our_archive)
        elif outcome == _CACHED:
            outcome = "up to date"
        print(f"[{number}/{len(builds)}] {target}: {outcome}")
    if failures:
        raise InputError("\n".join(dict.fromkeys(failures)))


def _attempt(build: Build) -> str | InputError:
    """Returns the error instead of raising it, so that the other builds go on."""
    try:
        build.run()
    except InputError as error:
        return error
    return "built"


def _finished(builds: list[Build]) -> Iterator[tuple[Build, str | InputError]]:
    """Yields each build with its outcome as it ends. They run in parallel unless one build uses all cores."""
    needed = [build for build in builds if not build.cached()]
    yield from ((build, _CACHED) for build in builds if build not in needed)
    if len(needed) < 2 or needed[0].exporter.uses_all_cores:
        yield from ((build, _attempt(build)) for build in needed)
        return
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with ProcessPoolExecutor(min(len(needed), core_count()), context) as pool:
        futures = {pool.submit(_attempt, build): build for build in needed}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
