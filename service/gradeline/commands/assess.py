import math
from pathlib import Path
from statistics import median
from typing import Annotated

import typer

_SIZES = (5.0, 1.0, 0.5, 0.2)


def command(
    line: Annotated[Path, typer.Argument(help="The line file.")],
    leaks: Annotated[int, typer.Option(min=0, help="Leaks of each size.")] = 10,
    days: Annotated[int, typer.Option(min=0, help="Leak-free days.")] = 2,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Measure detection and false alarms on a simulation of this line, with the model deliberately wrong."""
    from concurrent.futures import ProcessPoolExecutor
    from functools import partial

    from gradeline.commands._table import print_table
    from gradeline_adapters.line_file import load_line
    from gradeline_models.simulation import assessment

    described, sizes = load_line(line), _SIZES * leaks
    seeds = range(seed, seed + round(days * 86400 / assessment.LEAK_FREE_RUN_S))
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(partial(assessment.leak_trial, described), sizes, range(seed, seed + len(sizes))))
        false_alarms = list(pool.map(partial(assessment.leak_free_trial, described), seeds))
    print(f"Simulated results for {described.name}. Medians count a missed leak as infinite.")
    rows = []
    for size in _SIZES:
        for place, is_middle in (("outer fifths", False), ("middle", True)):
            if group := [o for o in outcomes if o.percent == size and (0.2 < o.share_of_length < 0.8) == is_middle]:
                found = f"{sum(outcome.seconds < math.inf for outcome in group)} of {len(group)}"
                medians = median(o.seconds for o in group), 100 * median(o.error_share for o in group)
                rows.append((size, place, found, *medians, str(sum(outcome.covered for outcome in group))))
    print_table(("Leak, %", "Place", "Found", "Seconds", "Off, % of length", "Inside interval"), rows)
    for run_seed, findings in zip(seeds, false_alarms, strict=True):
        for finding in findings:
            print(f"False alarm with seed {run_seed}, after {finding.raised_at:.0f} s: {finding.summary}")
    if days:
        count = sum(map(len, false_alarms))
        bound = assessment.poisson_upper_bound(count) / days
        print(f"{count} false alarms in {days} leak-free days: under {bound:.2f} a day, with 95 % confidence.")
