"""Times rivals in turn within one run, and prints ratios."""

import statistics
import time
import tracemalloc
from collections.abc import Callable


def race(
    title: str, rivals: dict[str, Callable[[], object]], units: int = 1, unit: str = "run", rounds: int = 5
) -> dict:
    """Prints each rival's median time, and its ratio to the first with the range over the rounds.

    Returns each rival's result from the warm-up round.
    """
    results = {name: work() for name, work in rivals.items()}
    seconds: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, work in rivals.items():
            began = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - began)
    print(f"\n{title}")
    first = next(iter(seconds.values()))
    for name, own in seconds.items():
        ratios, each = [a / b for a, b in zip(own, first)], statistics.median(own) / units
        size = f"{each:.3g} s" if each > 0.1 else f"{each * 1e3:.3g} ms" if each > 1e-3 else f"{each * 1e6:.3g} µs"
        spread = f"({min(ratios):.3g} to {max(ratios):.3g})"
        print(f"  {name:34}{size:>10} a {unit}  {statistics.median(ratios):8.3g}x {spread}")
    return results


def growth(jobs: dict[str, Callable[[int], object]]) -> None:
    """Prints how time and memory grow when a job, which takes its size as the argument, is ten times as large."""

    def seconds(job: Callable[[int], object], size: int) -> float:
        began = time.perf_counter()
        job(size)
        return time.perf_counter() - began

    def peak_bytes(job: Callable[[int], object], size: int) -> int:
        tracemalloc.start()
        job(size)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    print("  At ten times the size:")
    for name, job in jobs.items():
        longer = statistics.median(seconds(job, 10) / seconds(job, 1) for _ in range(3))
        larger = peak_bytes(job, 10) / peak_bytes(job, 1)
        print(f"    {name:32}{longer:5.1f} times the time, {larger:4.1f} times the memory")


def once(title: str, work: Callable[[], object]) -> object:
    began = time.perf_counter()
    result = work()
    print(f"  {title:56}{time.perf_counter() - began:8.3g} s")
    return result
