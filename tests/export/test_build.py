import os
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from helpers import cli, execute, fmu_of, linux_only, refused, simulate, write

from pycosim.support.compiler import PLATFORMS

MODEL = "model M parameter Real k=1; output Real y=k*%s; end M;"


def test_the_cache_follows_content_and_parameters():
    first = fmu_of(MODEL % 2)
    built_at = first.stat().st_mtime_ns
    assert (
        fmu_of(MODEL % 2 + " // a comment\nmodel Unused end Unused;") == first and first.stat().st_mtime_ns == built_at
    )
    assert simulate(fmu_of(MODEL % 3), 1, 1)["m.y"][0] == 3
    assert simulate(fmu_of(MODEL % 2, parameters={"k": 5}), 1, 1)["m.y"][0] == 10


@pytest.mark.slow
def test_builds_at_once_in_other_places_give_the_same_bytes(tmp_path):
    jobs = []
    for name, cache in (("a", "shared"), ("b", "shared"), ("c é", "own")):
        command = [
            sys.executable,
            "-m",
            "pycosim",
            "build",
            "M",
            "--source",
            write(f"{name}/M.mo", MODEL % 7),
            "--out",
            name,
        ]
        jobs.append(subprocess.Popen(command, env={**os.environ, "PYCOSIM_CACHE": str(tmp_path / cache)}))
    assert [job.wait() for job in jobs] == [0, 0, 0]
    (cached,) = Path("shared").rglob("*.fmu")
    assert {Path(name, "M.fmu").read_bytes() for name in ("a", "b", "c é")} == {cached.read_bytes()}


def test_the_command_builds_the_library_and_then_only_what_changed():
    assert cli("build", "--out", "out").count(".fmu: ") == len(list(Path("out").iterdir())) == 10
    Path("out/Pump.fmu").unlink()
    assert cli("build", "--out", "out").count("up to date") == 9


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with refused('CC is "no-such-compiler"'):
        fmu_of(MODEL % 11)
    monkeypatch.delenv("CC")
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("pycosim.support.compiler.has_zig", lambda: False)
    with refused("No C compiler was found.*zig"):
        fmu_of(MODEL % 11)


@linux_only
def test_the_binary_needs_only_the_c_library_and_the_page_keeps_text_as_text():
    with zipfile.ZipFile(fmu_of('model M "<script>" output Real y=sin(time) "a<b"; end M;')) as archive:
        binary, page = archive.extract("binaries/linux64/M.so"), archive.read("documentation/index.html").decode()
    needed = {line.split()[1] for line in execute("objdump", "-p", binary).splitlines() if "NEEDED" in line}
    assert needed <= {"libm.so.6", "libc.so.6"}
    assert "&lt;script&gt;" in page and "a&lt;b" in page and "<script>" not in page


def elf_exports(data):
    (offset,), (size, count) = struct.unpack_from("<Q", data, 40), struct.unpack_from("<HH", data, 58)
    sections = [struct.unpack_from("<IIQQQQI", data, offset + i * size) for i in range(count)]
    _, _, _, _, start, length, link = next(section for section in sections if section[1] == 11)
    entries = struct.iter_unpack("<IBBHQQ", data[start : start + length])
    return data[18] == 183, [
        sections[link][4] + name for name, info, _, defined, _, _ in entries if defined and info & 15 == 2
    ]


def pe_exports(data):
    (header,) = struct.unpack_from("<I", data, 60)
    machine, count, optional = struct.unpack_from("<HH12xH", data, header + 4)
    sections = [struct.unpack_from("<8xIIII", data, header + 24 + optional + 40 * i) for i in range(count)]

    def at(pointer):
        (address,) = struct.unpack_from("<I", data, pointer)
        return next(raw + address - start for size, start, _, raw in sections if start <= address < start + size)

    table = at(header + 24 + 112)
    return machine == 0xAA64, [at(at(table + 32) + 4 * i) for i in range(struct.unpack_from("<I", data, table + 24)[0])]


def mach_o_exports(data):
    position = 32
    while struct.unpack_from("<I", data, position)[0] != 2:
        position += struct.unpack_from("<I", data, position + 4)[0]
    start, count, strings = struct.unpack_from("<III", data, position + 8)
    entries = struct.iter_unpack("<IBBHQ", data[start : start + 16 * count])
    return data[4] == 12, [strings + name + 1 for name, kind, *_ in entries if kind == 0x0F]


@pytest.mark.slow
@linux_only
def test_cross_compiled_binaries_have_their_format_and_export_the_standards_functions():
    import re

    from pycosim.support.compiler import fmi_headers

    readers = {
        ".so": (b"\x7fELF", elf_exports),
        ".dll": (b"MZ", pe_exports),
        ".dylib": (b"\xcf\xfa\xed\xfe", mach_o_exports),
    }
    for fmi, names in ((2, list(PLATFORMS)), (3, ["linux64", "win64", "aarch64-darwin"])):
        header = (fmi_headers() / f"fmi{fmi}FunctionTypes.h").read_text()
        wanted = set(re.findall(rf"\b(fmi{fmi}\w+)TYPE\b", header))
        with zipfile.ZipFile(fmu_of(MODEL % 2, fmi=fmi, platforms=names)) as archive:
            for platform in map(PLATFORMS.get, names):
                data = archive.read(f"binaries/{platform.folder(fmi)}/M{platform.suffix}")
                magic, read = readers[platform.suffix]
                assert data.startswith(magic)
                is_arm, offsets = read(data)
                assert is_arm == platform.name.startswith("aarch64")
                exported = {data[offset : data.index(0, offset)].decode() for offset in offsets}
                assert {name for name in exported if not name.startswith("_")} == wanted, platform.name
