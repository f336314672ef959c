"""A tuning's scenario, keys and uncertain cases, all checked before anything runs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pycosim.results.recording import Recording
from pycosim.scenario.keys import leaves, split_key
from pycosim.scenario.loaded import LoadedScenario, read_scenario, variant_of
from pycosim.support.errors import InputError, PycosimError
from pycosim.sweep.cases import Cases
from pycosim.sweep.job import prepare
from pycosim.tuning.space import KeyRange, values_at

_DEFAULT_SAMPLES = 8
_MOST_UNCERTAIN_CASES = 10_000
_SHARE_TO_PROBE = 0.4871  # of each range, where hardly any has a whole number


def uncertain_cases(
    corners: Mapping[str, Any], random: Mapping[str, str], samples: int | None, seed: int
) -> list[dict[str, Any]]:
    """Each sample at each combination of the corners. With neither, there is one case that changes nothing."""
    if not corners and not random and samples is None:
        return [{}]
    try:
        if not random and samples is not None:
            raise InputError("--samples goes only with --random.")
        cases = Cases(corners, random, _DEFAULT_SAMPLES if random and samples is None else samples, seed)
    except InputError as error:
        raise InputError(str(error).replace("--vary", "--corners")) from None
    if cases.count > _MOST_UNCERTAIN_CASES:
        raise InputError(f"Each candidate would run {cases.count:,} cases; the limit is {_MOST_UNCERTAIN_CASES:,}.")
    return [cases[number] for number in range(cases.count)]


class TuningProblem:
    def __init__(
        self,
        path: Path,
        regime: str | None,
        overrides: Mapping[str, Any],
        ranges: Sequence[KeyRange],
        cases: list[dict[str, Any]],
        random_keys: Collection[str],
    ) -> None:
        _require_distinct([*(each.key for each in ranges), *cases[0], *overrides])
        self.regime = regime
        self.overrides = dict(overrides)
        self.cases = cases
        self._document, self._resources = read_scenario(path)
        self.ranges = self._with_whole_numbers_found(list(ranges))
        probe = values_at(self.ranges, [_SHARE_TO_PROBE] * len(ranges))
        axes = {each.key: [probe[each.key], each.value_at(0), each.value_at(1)] for each in self.ranges}
        for key in cases[0]:
            axes[key] = list({repr(case[key]): case[key] for case in (cases[0], cases[-1])}.values())
        try:
            self.job = prepare(path, regime, overrides, _Probes(axes), keep=False)
        except InputError as error:
            raise InputError(_with_options_named(str(error), cases[0], random_keys)) from None

    def _loads(self, values: Mapping[str, Any]) -> bool:
        try:
            self._loaded(values, drawn=False)
        except InputError:
            return False
        return True

    def _loaded(self, values: Mapping[str, Any], drawn: bool) -> LoadedScenario:
        return LoadedScenario(self._document, self._resources, self.regime, self.overrides | dict(values), drawn)

    def _with_whole_numbers_found(self, ranges: list[KeyRange]) -> list[KeyRange]:
        """A key takes whole numbers, as a horizon does, if its bounds are whole and a fraction is refused."""

        def loads(trial: Sequence[KeyRange]) -> bool:
            return self._loads(self.cases[0] | values_at(trial, [_SHARE_TO_PROBE] * len(trial)))

        whole = [replace(each, is_whole=each.low.is_integer() and each.high.is_integer()) for each in ranges]
        if loads(ranges) or not loads(whole):
            return ranges
        for number, each in enumerate(ranges):
            if loads([*whole[:number], each, *whole[number + 1 :]]):
                whole[number] = each
        return whole

    def present_values(self) -> dict[str, Any]:
        """What the scenario gives the keys by itself. It is None for a key that it leaves to a default."""
        tree = variant_of(self._document, self._resources, self.regime, self.overrides).tree
        settings = {".".join(key): value for key, value in leaves(tree)}
        return {each.key: settings.get(".".join(split_key(each.key))) for each in self.ranges}

    @property
    def regimes(self) -> list[str]:
        return list(self._document.tree.get("regimes", ()))

    def recording(self, values: Mapping[str, Any]) -> Recording | None:
        """A run in this process, with none of the uncertain settings changed. One that fails has its rows so far."""
        try:
            return self._loaded(values, drawn=True).run().internal
        except PycosimError as error:
            partial = getattr(error, "result", None)
            return partial.internal if partial and len(partial.time) else None


class _Probes(Cases):
    """Cases to load, and not to run: each key's values in turn, with the other keys at their first."""

    def __init__(self, axes: dict[str, list[Any]]) -> None:
        first = {key: values[0] for key, values in axes.items()}
        self._cases = [first, *({**first, key: value} for key, values in axes.items() for value in values[1:])]
        self.axes = axes
        self.keys = list(axes)
        self.count = len(self._cases)

    def __getitem__(self, number: int) -> dict[str, Any]:
        return self._cases[number]


def _with_options_named(message: str, uncertain_keys: Collection[str], random_keys: Collection[str]) -> str:
    for key in uncertain_keys:
        message = message.replace(f"--vary {key}:", f"{'--random' if key in random_keys else '--corners'} {key}:")
    return message


def _require_distinct(keys: Sequence[str]) -> None:
    seen = set()
    for key in keys:
        if (name := ".".join(split_key(key))) in seen:
            raise InputError(f"{key} is given twice. A key is either tuned, uncertain or set.")
        seen.add(name)
