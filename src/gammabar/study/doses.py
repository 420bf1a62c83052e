"""A study's doses, transformed as its options ask."""

from gammabar.matching.transform import merge_equal_doses, transform_dose
from gammabar.study.model import Doses
from gammabar.study.options.design import Transform
from gammabar.study.units import Units


def transform_doses(units: Units, transform: Transform) -> Doses:
    ((column, raw),) = units["dose"].items()
    found = transform_dose(
        merge_equal_doses(raw), transform.method, lambda_=transform.lambda_, shift=transform.shift
    )
    values = merge_equal_doses(found.values)
    return Doses(
        column, raw, values, transform.method, found.lambda_, transform.shift, found.formula
    )
