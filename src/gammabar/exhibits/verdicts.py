"""Results in plain sentences."""

from gammabar.exhibits.labels import GAMMA_BAR, fixed, significant
from gammabar.files.tables import Row, number

STATUSES = ("matches", "close", "erratum", "differs", "not_built")
_DIRECTIONS = {"greater": "higher", "less": "lower", "two-sided": "different"}


def study_verdicts(values: list[Row]) -> list[str]:
    """A sentence for each outcome, link and kappa, from the test fixed as the headline."""
    return [_verdict(row) for row in values if row["headline"] == "True"]


def _verdict(row: Row) -> str:
    options = [f"{key} {row[key]}" for key in ("link", "kappa") if row[key] != "identity"]
    method = ", ".join(
        [row["test"], *options, f"{row['n_pairs']} pairs", f"α = {number(row['alpha']):g}"]
    )
    beyond = " than the null effect predicts" if "beyond that" in row["hypothesis"] else ""
    finding = f"a higher dose goes with {_DIRECTIONS[row['alternative']]} {row['outcome']}{beyond}"
    if row["rejects_without_bias"] != "True":
        p_value = significant(number(row["p_value_without_bias"]), 2)
        return (
            f"The test does not reject even without hidden bias (p = {p_value}): no clear evidence"
            f" that {finding} ({method})."
        )
    if row["note"]:
        return f"The finding that {finding} survives any hidden bias under this link ({method})."
    scales = (
        f"{GAMMA_BAR} = {fixed(number(row['gamma_bar']), 2)}, or γ ="
        f" {significant(number(row['gamma']), 2)}"
    )
    return f"The finding that {finding} survives hidden bias up to {scales} ({method})."


def tally_sentence(tally: dict[str, int]) -> str:
    counts = ", ".join(f"{tally[status]:,} {status}" for status in STATUSES)
    return f"Of the paper's {sum(tally[status] for status in STATUSES):,} printed cells: {counts}."
