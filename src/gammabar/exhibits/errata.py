"""Where the paper's printed cells and the computation disagree. docs/errata.md has the evidence."""

from dataclasses import dataclass

from gammabar.exhibits.table import CellKey


@dataclass(frozen=True)
class Erratum:
    """A kind of error in the paper's tables: its footnote mark, place and explanation."""

    mark: str
    where: str
    note: str


HALF_SLOPE = Erratum(
    "a",
    "Tables S10 to S12",
    "The paper prints half of each slope, without the factor 2 of its Theorem 3.5.",
)
MISLABELLED = Erratum(
    "b",
    "Table S2",
    "The paper's row with this label was run at another Γ̄: 1.375 for 1.500, and 1.500 for 1.750.",
)
MISPRINT = Erratum(
    "c",
    "Tables S4, S6 and S8",
    "The paper prints a value here that its own code and draws do not give.",
)

# The grid that repeats Table S2 at the values of Gamma-bar that the authors really used.
AS_RUN_TABLE = "S2_as_run"
AS_RUN = {1.5: 1.375, 1.75: 1.5}
# What the authors' code gives for the misprinted cells. These only check a computed value.
MISPRINTS = {
    **{
        CellKey("S8", "design_sensitivity", "kink", "square", "", None, f"{kind}_{family}"): value
        for family, value in (("wilcoxon", "2.6957"), ("u", "6.6120"))
        for kind in ("dose", "adaptive")
    },
    CellKey("S4", "power", "linear", "identity", "500", 3.5, "split10_u"): "0.020",
    CellKey("S4", "power", "flat", "identity", "500", 4.0, "split10_u"): "0.004",
    CellKey("S6", "power", "kink", "identity", "5000", 3.0, "split10_u"): "0.687",
}


def erratum_of(key: CellKey) -> Erratum | None:
    if key.table in ("S10", "S11", "S12") and key.quantity == "slope":
        return HALF_SLOPE
    if key.table == "S2" and key.gamma_bar in AS_RUN:
        return MISLABELLED
    return MISPRINT if key in MISPRINTS else None
