"""`pycosim setup`."""

from __future__ import annotations

from pycosim.cli.console import printable
from pycosim.modelica.libraries import Libraries, Match
from pycosim.openmodelica.conda import ensure_installation
from pycosim.openmodelica.installation import find_installation
from pycosim.openmodelica.packages import install_library, user_library_folder
from pycosim.support.errors import InputError


def set_up_openmodelica() -> None:
    found, is_new = ensure_installation()
    print(f"OpenModelica {found.version} is {'now installed' if is_new else 'already there'}: {found.omc}")


def set_up_library(name: str, version: str, index: str) -> None:
    for library in Libraries().versions.get(name, ()):
        if not version or library.match(version) is Match.EXACT:
            print(printable(f"{name} {library.version}".strip() + f" is already there: {library.path}"))
            return
    installation = find_installation()
    if installation is None:
        raise InputError(
            "Libraries are installed by OpenModelica, which was not found.\n"
            "Run `pycosim setup openmodelica` first, or download the library yourself and put it on MODELICAPATH.\n"
            "The Standard Library is at github.com/modelica/ModelicaStandardLibrary."
        )
    print(printable(f"Downloading {name} {version}".strip() + f" and what it uses, into {user_library_folder()}."))
    new = install_library(installation, name, version, index)
    for folder in new:
        print(printable(f"{folder.name} is now installed: {folder}"))
    if not new:
        print(f"{name} is already there, in {user_library_folder()}.")
