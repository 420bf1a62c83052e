"""Scores q_i of the sign-score statistics T = sum of q_i over pairs that favour the effect."""

from gammabar.inference.scores.base import Score, twin  # noqa: F401
from gammabar.inference.scores.by_rank import McNemar, Noether, Sign, U, Wilcoxon  # noqa: F401
from gammabar.inference.scores.by_size import Huber, PermutationT  # noqa: F401
from gammabar.inference.scores.own import Custom, Polynomial  # noqa: F401
from gammabar.inference.scores.pooled import AlignedRanks, Ranks  # noqa: F401
