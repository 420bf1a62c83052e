"""The settings that only a design for a yes/no treatment allows, and the checks on them."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import InputError, some_of
from gammabar.matching.transform import merge_equal_doses
from gammabar.regression.terms import Covariates


@dataclass(frozen=True, kw_only=True)
class SetDesign:
    """The settings that only a binary treatment allows.

    `controls` is the least and the most for each treated unit. The caliper is in standard
    deviations of the logit.
    """

    controls: tuple[int, int] | Literal["full"] = (1, 1)
    mean_controls: float | None = None
    fine_balance: Covariates = field(default_factory=dict)
    propensity: Floats | None = None  # the user's own score for each unit
    propensity_caliper: float | None = None

    def keys_set(self, distance: str) -> list[str]:
        """The options in use that only a binary treatment allows."""
        used = {
            "controls": self.controls != (1, 1),
            "fine_balance": bool(self.fine_balance),
            "propensity": self.propensity is not None,
            "propensity_caliper": self.propensity_caliper is not None,
            "distance: propensity": distance == "propensity",
        }
        return [key for key, is_set in used.items() if is_set]

    def check_dose(self, raw_dose: Floats, distance: str) -> None:
        keys = self.keys_set(distance)
        if keys and len(values := np.unique(merge_equal_doses(raw_dose))) > 2:
            raise InputError(
                f"{keys[0]} needs a yes/no treatment, but the dose has {len(values)} values "
                f"({some_of(f'{value:g}' for value in values)}). Derive a dose with two values, "
                "or leave this option out."
            )


def check_combination(
    controls: tuple[int, int] | Literal["full"],
    *,
    mean_controls: float | None,
    fine_balance: bool,
    pairs: int | None,
    keep: float | None,
) -> None:
    """Refuse options that no flow can meet together."""
    least, most = (0, 0) if controls == "full" else controls
    if least > most:
        raise InputError(f"controls is [{least}, {most}]; put the smaller number first")
    if mean_controls is not None and least == most:
        raise InputError("mean_controls needs a range of controls, such as controls: [1, 4]")
    if mean_controls is not None and not least <= mean_controls <= most:
        raise InputError(f"mean_controls is {mean_controls:g}; use {least} to {most}, as controls")
    if fine_balance and not 0 < least == most:
        raise InputError(
            "fine_balance needs a fixed number of controls, as counts that agree do not balance "
            "sets of different weights; give controls one number, or use exact instead"
        )
    if most != 1 and (pairs is not None or keep not in (None, 1)):
        raise InputError(
            f"{'keep below 1' if pairs is None else 'pairs'} needs controls: 1; to leave out the "
            "treated units that are hard to match, use calipers or propensity_caliper"
        )
