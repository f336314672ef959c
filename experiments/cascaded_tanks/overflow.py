"""Chooses a model's terms on the overflow benchmark's estimation record, and only then scores it on the test."""

from pathlib import Path

import pycosim

BASE = {"k": 0.04, "a1": 0.01, "a2": 0.012, "A2": 1, "caught": 0.5, "offset": 0, "h1_start": 6}
TERMS = {
    "linear1": 0,
    "linear2": 0,
    "square1": 0,
    "square2": 0,
    "u0": 0,
    "curve": 0,
    "lag": 2,
    "spillTime": 2,
    "freeboard": 0.2,
}
# What the Bayesian information criterion asks of a term, if the coloured residuals are worth 70 samples.
LEAST_GAIN = 0.03


def fit(file: Path, guesses: dict[str, float], with_test: bool = False):
    def record(name: str) -> dict:
        return {"file": str(file), "period": 4, "inputs": {"u": f"u{name}"}, "outputs": {"y": f"y{name}"}}

    return pycosim.identify(
        {
            "model": {"model": "Overflow", "source": str(Path(__file__).with_name("Overflow.mo"))},
            "data": record("Est"),
            **({"validation": record("Val")} if with_test else {}),
            "fit": {name: {"guess": guess} for name, guess in guesses.items()},
            "options": {"start": "measured"},
        }
    )


def select(file: Path):
    best = fit(file, BASE)
    print(f"  with spill and sensor limit: estimation {best.rmse['estimation']['y']:.3f} V")
    while trials := {
        name: fit(file, {**best.values, name: guess}) for name, guess in TERMS.items() if name not in best.values
    }:
        name, trial = min(trials.items(), key=lambda entry: entry[1].rmse["estimation"]["y"])
        if trial.rmse["estimation"]["y"] > (1 - LEAST_GAIN) * best.rmse["estimation"]["y"]:
            break
        best = trial
        print(f"  adding {name}: estimation {best.rmse['estimation']['y']:.3f} V")
    return fit(file, best.values, with_test=True)
