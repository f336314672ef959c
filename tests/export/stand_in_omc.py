"""Stands in for omc: its command line, its ZeroMQ server, its scripts, and the commands that pycosim sends.

Signatures and failure values follow OpenModelica's ModelicaBuiltin.mo and CevalScriptBackend.mo. Any other
command or argument is an error. The FMU that it "builds" is the file named by STAND_IN_FMU.
"""

import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

STRING = r'"(?:[^"\\]|\\.)*"'
MESSAGE = """{record OpenModelica.Scripting.ErrorMessage
    info = record OpenModelica.Scripting.SourceInfo
    filename = "M.mo",
    readonly = false,
    lineStart = 3,
    columnStart = 1,
    lineEnd = 3,
    columnEnd = 9
end OpenModelica.Scripting.SourceInfo;,
    message = "%s",
    kind = .OpenModelica.Scripting.ErrorKind.translation,
    level = .OpenModelica.Scripting.ErrorLevel.error,
    id = 3
end OpenModelica.Scripting.ErrorMessage;}"""
errors, loaded = [], []


def unquoted(text):
    return re.sub(r"\\(.)", r"\1", text[1:-1])


def answer(command):
    with open(os.environ["STAND_IN_LOG"], "a", encoding="utf-8") as log:
        print(json.dumps([sys.argv[1:], command]), file=log)
    if command == "getErrorString()":
        return '"' + "".join(f"[M.mo:3:1-3:9:writable] Error: {errors.pop()}\n" for _ in range(len(errors))) + '"'
    if command == "getMessagesStringInternal()":
        return MESSAGE % errors.pop() if errors else "{}"
    if call := re.fullmatch(rf"(cd|loadFile|loadString|setCommandLineOptions)\(({STRING})\)", command):
        argument = unquoted(call[2])
        if call[1] == "cd":
            os.chdir(argument)
            return call[2]
        loaded.append(Path(argument).read_text(encoding="utf-8") if call[1] == "loadFile" else argument)
        return "true"
    options = rf'version="2.0", fmuType="(?:me|cs|me_cs)", fileNamePrefix=({STRING}), platforms={{"static"}}'
    if call := re.fullmatch(rf"buildModelFMU\(([\w.]+), {options}\)", command):
        if not any(f"end {call[1].partition('.')[0]};" in text for text in loaded):
            errors.append(f"Class {call[1]} not found in scope <top>.")
        elif failure := os.getenv("STAND_IN_FAILURE"):
            errors.extend([failure] * (failure != "silent"))
        else:
            return f'"{Path(shutil.copyfile(os.environ["STAND_IN_FMU"], unquoted(call[2]) + ".fmu")).absolute()}"'
        return '""'
    errors.append(
        f"Class {command.partition('(')[0]} not found in scope <global scope> (looking for a function or record)."
    )
    return ""


def serve(token):
    import zmq

    socket = zmq.Context().socket(zmq.REP)
    port_file = Path(tempfile.gettempdir(), f"openmodelica.tester.port.{token}")
    port_file.write_text(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}")
    print(f"Created ZeroMQ Server.\nDumped server port in file: {port_file}", flush=True)
    while socket.poll(30_000) and (command := socket.recv_string()) != "quit()":
        socket.send_string(answer(command) + "\n")
    port_file.unlink()


if sys.argv[1:] == ["--version"]:
    print(os.getenv("STAND_IN_VERSION", "OpenModelica 1.26.9"))
elif "--interactive=zmq" in sys.argv:
    serve(sys.argv[-1].removeprefix("-z="))
else:
    for statement in re.findall(rf"((?:{STRING}|[^;\"])+);\n", Path(sys.argv[-1]).read_text(encoding="utf-8")):
        print(answer(statement))
