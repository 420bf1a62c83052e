"""Rosenbaum and Silber's amplification of one bias parameter into two."""

from dataclasses import dataclass

from gammabar.errors import InputError
from gammabar.inference.bias import checked_bound
from gammabar.inference.results import Result


@dataclass(frozen=True, repr=False)
class Amplification(Result):
    """A confounder that is as damaging, in one pair, as a given bound.

    Attributes
    ----------
    bound : float
        The pair's Gamma.
    lambda_, delta : float
        What the confounder multiplies the odds of the higher dose by, and of the higher outcome.

    Examples
    --------
    >>> found = amplify(1.25, 2)
    >>> found.lambda_, found.delta
    (2.0, 2.0)
    """

    bound: float
    lambda_: float
    delta: float

    def __str__(self) -> str:
        return (
            f"In a pair with Gamma = {self.bound:.4g}, a confounder may multiply the odds of the "
            f"higher dose by {self.lambda_:.4g} and the odds of the higher outcome by "
            f"{self.delta:.4g}."
        )


def amplify(bound: float, lambda_: float) -> Amplification:
    """Split one pair's bound: Gamma = (Lambda Delta + 1) / (Lambda + Delta).

    With varying doses each pair has its own Gamma_i and so its own curve: amplifying Gamma-bar
    describes a pair whose bound equals the mean, not the whole study.

    Parameters
    ----------
    bound : float
        Gamma, 1 or more.
    lambda_ : float
        The confounder's effect on the odds of the higher dose. It must exceed `bound`.

    Returns
    -------
    Amplification
        `delta` is the effect on the odds of the higher outcome that goes with it.

    Examples
    --------
    >>> amplify(2, 3).delta
    5.0
    """
    bound = checked_bound("Gamma", bound)
    if not checked_bound("lambda_", lambda_) > bound:
        raise InputError(f"lambda_ is {lambda_}; it must exceed Gamma, which is {bound:g}.")
    return Amplification(bound, float(lambda_), (bound * lambda_ - 1) / (lambda_ - bound))
