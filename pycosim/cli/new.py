"""`pycosim new` and `pycosim schema`, which hand out the files that a project starts from."""

from __future__ import annotations

import shlex
from pathlib import Path

from pycosim.support import checks
from pycosim.support.errors import InputError, listing, unknown
from pycosim.support.folders import bundled

_SCHEMA_DIRECTIVE = b"#:schema ./scenario.schema.json\n"  # Editors complete and check the file with it.


def schema_file(kind: str) -> Path:
    checks.choice("schema", kind, ("scenario", "fit"))
    return Path(__file__).parents[1] / "schemas" / f"{kind}.schema.json"


def new_project(folder: Path, experiment: str | None) -> None:
    """Copies the starter project, or one of the experiments, into a folder. It never replaces a file."""
    experiments = {path.parent.name: path.parent for path in sorted(bundled("experiments").glob("*/scenario.toml"))}
    if experiment is not None and experiment not in experiments:
        raise InputError(unknown(experiment, "experiment", experiments))
    origin = experiments[experiment] if experiment else Path(__file__).with_name("starter")
    files = sorted(path for path in origin.iterdir() if path.is_file() and not path.name.startswith("."))
    files.append(schema_file("scenario"))
    if taken := [path.name for path in files if (folder / path.name).exists()]:
        raise InputError(f"{folder}: already has {listing(taken)}, and nothing was written. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path in files:
        directive = _SCHEMA_DIRECTIVE if path.name == "scenario.toml" else b""
        (folder / path.name).write_bytes(directive + path.read_bytes())  # A copy's permissions could be read-only.
    print(f"Written to {folder}: {listing(path.name for path in files)}")
    print(f"Run it with: pycosim run {shlex.quote(str(folder / 'scenario.toml'))}")
