"""How tests are named for people, in verdicts and tables alike."""

import re

_FAMILIES = {
    "wilcoxon": "Wilcox",
    "u": "U",
    "mcnemar": "Mc",
    "sign": "Sign",
    "huber": "Huber",
    "noether": "Noether",
}
_TWIN = re.compile(r"^(dose|adaptive|product)_(?!.*\+)")
_NAMES = {"Wilcox": "Wilcoxon", "Mc": "McNemar", "aligned_ranks": "Aligned ranks"}
_NAMES_ON_SETS = _NAMES | {"Mc": "Mantel-Haenszel"}


def label_of_test(name: str, *, brief: bool = False) -> str:
    """A test's label in the paper's tables. `brief` suits a column that follows its components.

    >>> label_of_test("dose_u(5,4,5)"), label_of_test("split10_u", brief=True)
    ('D-U(5,4,5)', 'Split (0.10)')
    """
    if "+" in name:
        return "Adaptive " + " + ".join(map(label_of_test, name.split("+")))
    found = re.fullmatch(r"(dose_|adaptive_|product_|split(\d+)_)?([^(]*)(.*)", name)
    assert found
    family = _FAMILIES.get(found[3], found[3]) + found[4]
    if found[1] in (None, "dose_", "product_"):
        return {None: "", "dose_": "D-", "product_": "Product "}[found[1]] + family
    kind = f"Split ({int(found[2]) / 100:.2f})" if found[2] else "Adaptive"
    return kind if brief else f"{kind} {family}"


def heading_of_test(name: str, *, binary: bool, paired: bool) -> str:
    """A test's name in a study's tables. With a yes/no treatment, dose weights change nothing and
    go unnamed.

    >>> heading_of_test("adaptive_mcnemar", binary=False, paired=True)
    'Adaptive McNemar'
    >>> heading_of_test("adaptive_mcnemar", binary=True, paired=False)
    'Mantel-Haenszel'
    """
    names = _NAMES if paired else _NAMES_ON_SETS
    label = label_of_test(_TWIN.sub("", name) if binary else name)
    return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), label)


def in_prose(heading: str) -> str:
    label = heading.replace("D-", "dose-weighted ")
    return re.sub(r"\b(Adaptive|Aligned|Product|Sign)\b", lambda word: word[0].lower(), label)
