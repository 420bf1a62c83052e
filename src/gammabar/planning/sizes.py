"""The number of pairs at which simulated power reaches a target."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gammabar.aliases import Flags
from gammabar.inference.scores import Noether, Sign
from gammabar.planning.answers import small_sample_note
from gammabar.planning.population import Population, index_of_largest
from gammabar.planning.rejections import Trial, rejections
from gammabar.planning.samples import Studies

_PILOT_PAIRS = 20_000
_HEADROOM = 1.1  # the slope alone tends to understate the size
_LONGEST_DIP = 6


@dataclass(frozen=True, eq=False)
class SizeEstimate:
    """A sample size. `pairs` is infinite, and `note` says why, if the target is out of reach."""

    pairs: float
    standard_error: float = np.nan
    rejected: Flags | None = None  # of each replicate, at `pairs`
    note: str = ""

    def divided_by(self, other: "SizeEstimate") -> tuple[float, float]:
        """The ratio of two sizes found on the same replicates, and its standard error."""
        if self.rejected is None or other.rejected is None:
            return np.nan, np.nan
        ratio = self.pairs / other.pairs
        varied = not (self.rejected.all() or other.rejected.all())
        together = np.corrcoef(self.rejected, other.rejected)[0, 1] if varied else 0.0
        own, theirs = self.standard_error / self.pairs, other.standard_error / other.pairs
        return ratio, ratio * float(
            np.sqrt(max(own**2 + theirs**2 - 2 * together * own * theirs, 0))
        )


class SizeSearch:
    """A search for the number of pairs at which simulated power reaches a target.

    Simulated power is not quite monotone, so the answer is a crossing of the target: power reaches
    it with that many pairs, and not with one fewer.
    """

    def __init__(
        self, studies: Studies, alpha: float, target: float, most: int, population: int
    ) -> None:
        self.studies, self.alpha, self.target, self.most = studies, alpha, target, most
        self._population_sizes = sorted({min(_PILOT_PAIRS, population), population})
        self._populations: dict[int, Population] = {}
        # Power is about Phi(sqrt(pairs * slope) - z_alpha), which guides every step.
        self._target_z = float(ndtri(target) - ndtri(alpha))

    def find(self, trial: Trial) -> SizeEstimate:
        """Bracket the size, starting from the slope, and narrow the bracket to one pair."""
        slope = self._slope(trial)
        if np.isnan(slope):
            return SizeEstimate(
                np.inf, note="unreachable: the bias is at or past the design sensitivity"
            )
        replicates = len(self.studies.replicates)
        needed = np.ceil(self.target * replicates - 1e-9)
        goal = self._z_of(needed - 0.5)
        scores = trial.plan.procedure.scores
        fewest = max(score._fewest_pairs for score in scores)
        # The bracket: each end's size, and its power on the scale that is linear in sqrt(size).
        short = (int((fewest - 1) / (1 - (trial.plan.share or 0))), 0.0)
        enough = (self.most + 1, np.inf)
        guess, passing, streak = _HEADROOM * self._target_z**2 / max(slope, 1e-12), None, 0
        while enough[0] - short[0] > 1:
            pairs = round(min(max(guess, short[0] + 1), enough[0] - 1))
            rejected = self._rejected(trial, pairs)
            z = self._z_of(rejected.sum())
            if rejected.sum() >= needed:
                enough, passing, streak = (pairs, z), rejected, min(streak, 0) - 1
            else:
                short, streak = (pairs, z), max(streak, 0) + 1
            if passing is None or short[1] == 0:
                guess = pairs * (goal / max(z, goal / 3)) ** 2
                guess += (guess - pairs) * (
                    abs(streak) - 1
                )  # take longer steps where power is flat
            else:
                share = (goal - short[1]) / (enough[1] - short[1]) if abs(streak) < 2 else 0.5
                guess = short[0] + share * (enough[0] - short[0])
        if passing is None:
            reached = f"power is {rejected.mean():.3f} there" if streak else "the test needs more"
            note = f"unreachable with up to {self.most} pairs: {reached}"
            return SizeEstimate(np.inf, note=note)
        pairs = enough[0]
        if all(isinstance(score, Sign | Noether) and not score._uses_dose for score in scores):
            # A count has saw-toothed power, which can dip under the target for several sizes.
            below = pairs - 2
            while below >= max(pairs - _LONGEST_DIP, fewest):
                if (rejected := self._rejected(trial, below)).sum() >= needed:
                    pairs, passing = below, rejected
                below -= 1
        return SizeEstimate(
            pairs, pairs * self._relative_error(), passing, small_sample_note(pairs)
        )

    def _rejected(self, trial: Trial, pairs: int) -> Flags:
        self.studies.keep(pairs)
        return rejections(self.studies, pairs, [trial], self.alpha)[trial]

    def _z_of(self, count: float) -> float:
        """Turn a count of rejections into z_power + z_alpha, which is linear in sqrt(size)."""
        share = (count + 0.5) / (len(self.studies.replicates) + 1)
        return max(float(ndtri(share) - ndtri(self.alpha)), 1e-3)

    def _relative_error(self) -> float:
        """The error of the power, over the slope of the power curve."""
        power_error = np.sqrt(self.target * (1 - self.target) / len(self.studies.replicates))
        density = np.exp(-(ndtri(self.target) ** 2) / 2) / np.sqrt(2 * np.pi)
        return float(2 * power_error / (density * self._target_z))

    def _slope(self, trial: Trial) -> float:
        """Estimate the slope from a small population, or from the full one if it may be 0."""
        for size in self._population_sizes:
            if size not in self._populations:
                self._populations[size] = Population(self.studies.inputs, self.studies.stream, size)
            slopes = [
                self._populations[size].slope(trial.scenario, score, trial.level)
                for score in trial.plan.procedure.scores
            ]
            best = slopes[index_of_largest(slopes)]
            if best.value > 2 * best.standard_error:
                break
        return best.value
