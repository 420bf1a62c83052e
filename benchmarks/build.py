"""The whole paper from cold, and a run with nothing to do."""

import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from scipy import optimize, stats

import gammabar as gb
from benchmarks.measure import header, mirror, row, run_module, timed
from gammabar.planning.models import CURVES, model_of
from gammabar.planning.samples import Studies

_REPLICATES, _PAIRS, _POPULATION = 1000, 5000, 500_000


def draw_and_sort() -> None:
    """Draw the largest studies and the populations, and sort each array once."""
    for models in (list(CURVES), ["binary_beta3", "binary_beta5"]):
        for replicates, pairs in ((range(1, _REPLICATES + 1), _PAIRS), (range(1), _POPULATION)):
            for _, sample in Studies(model_of(models[0]).inputs, gb.RStream(), replicates).chunks(
                pairs
            ):
                np.argsort(sample.dose("link", "identity").size)
                for model in models:
                    np.argsort(sample.outcome(model_of(model))[1].size)


def plain_loop() -> float:
    """One power cell, written the obvious way."""
    rejections = 0
    for replicate in range(_REPLICATES):
        rng = np.random.default_rng(replicate)
        low, gap = rng.uniform(0.1, 1, (2, _PAIRS))
        difference = 0.5 * ((low + gap) ** 2 - low**2) + np.diff(rng.normal(size=(_PAIRS, 2)))[:, 0]
        scores = stats.rankdata(gap) * stats.rankdata(np.abs(difference))
        gamma = optimize.brentq(lambda value, gap=gap: np.exp(value * gap).mean() - 2, 0, 10)
        probability = stats.logistic.cdf(gamma * gap)
        sd = np.sqrt((scores**2 * probability * (1 - probability)).sum())
        rejections += stats.norm.sf((scores * ((difference > 0) - probability)).sum() / sd) <= 0.01
    return rejections / _REPLICATES


def run() -> None:
    mirror()
    cold = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as name:
            cold.append(run_module(Path(name), "gammabar", "run"))
            idle = run_module(Path(name), "gammabar", "run")[0]
            version = run_module(Path(name), "snakemake", "--version")[0]
    times, peak = sorted(seconds for seconds, _ in cold), max(memory for _, memory in cold)
    middle, least, loop = median(times), timed(draw_and_sort)[0], timed(plain_loop)[0]
    header("Work", "Measured", "Baseline", "Ratio")
    spread = f"{middle:.1f} s ({times[0]:.1f} to {times[-1]:.1f}), {peak:.2f} GB"
    row("Cold run", spread, f"draw and sort once: {least:.1f} s", f"{middle / least:.0f}")
    row("", "", f"one power cell in a plain loop: {loop:.1f} s", f"{middle / loop:.0f}")
    row(
        "Nothing to do",
        f"{idle:.2f} s",
        f"snakemake --version: {version:.2f} s",
        f"{idle / version:.2f}",
    )
