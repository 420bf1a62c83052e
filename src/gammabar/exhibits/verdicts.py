"""The scorecard in a sentence."""

STATUSES = ("matches", "close", "erratum", "differs", "not_built")


def tally_sentence(tally: dict[str, int]) -> str:
    counts = ", ".join(f"{tally[status]:,} {status}" for status in STATUSES)
    return f"Of the paper's {sum(tally[status] for status in STATUSES):,} printed cells: {counts}."
