"""Runs a network under PyFMI's Master. It needs the Python of an environment that has PyFMI."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from pyfmi import load_fmu
from pyfmi.master import Master

file, stop, step, signal = sys.argv[1:]
network = json.loads(Path(file).read_text())
models = {}
for name, (path, start_values) in network["parts"].items():
    models[name] = load_fmu(path, kind="CS")
    for variable, value in start_values.items():
        models[name].set(variable, value)


def end_of(text: str) -> tuple[object, str]:
    name, variable = text.split(".", 1)
    return models[name], variable


connections = [(*end_of(source), *end_of(target)) for target, source in network["connections"].items()]
master = Master(list(models.values()), connections)
options = master.simulate_options()
options["step_size"] = float(step)
model, variable = end_of(signal)
options["filter"] = dict.fromkeys(models.values(), variable)
began = time.process_time()
results = master.simulate(final_time=float(stop), options=options)
print("seconds", time.process_time() - began)
np.save("pyfmi.npy", [results[model]["time"], results[model][variable]])
