"""Scores q_i of the sign-score statistics T = sum of q_i over pairs that favour the effect."""

from gammabar.inference.scores.base import Score, twin
from gammabar.inference.scores.by_rank import McNemar, Noether, Sign, U, Wilcoxon
from gammabar.inference.scores.by_size import Huber, PermutationT
from gammabar.inference.scores.own import Custom, Polynomial
from gammabar.inference.scores.pooled import AlignedRanks, Ranks

__all__ = [
    "AlignedRanks",
    "Custom",
    "Huber",
    "McNemar",
    "Noether",
    "PermutationT",
    "Polynomial",
    "Ranks",
    "Score",
    "Sign",
    "U",
    "Wilcoxon",
    "twin",
]
