"""What people call a row of totals or other statistics."""

import re

_TOTAL = (
    r"(grand |sub-?|column )?tota(l[es]?|al|ux|lt)( g[eé]n[eé]?ral| geral)?|summ[ea]|somm[ea]"
    r"|(ins)?gesamt(summe|ergebnis)?|zwischensumme|ergebnis|i alt|yhteensä|razem|celkem|jumlah"
    r"|toplam|összesen|ukupno|итого|всего|σύνολο|合计|合計|总计|總計|小計|小计|합계"
)
_AVERAGE = (
    r"average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|m[eé]dia|gemiddelde|średnia"
    r"|průměr|keskiarvo|medelvärde|gennemsnit|ortalama|átlag|среднее|平均值?|평균"
)
_OTHER = (
    r"all|overall|mediane?a?|s\.?[de]\.?m?|std?\.? ?(dev|err)?|standard ?\w+|[eé]cart.type|var"
    r"|varian(ce|z|za)|min(imum)?|max(imum)?|range|iqr|q[13]|quartile|percentile|cv|n|count"
)
_SURE = re.compile(rf"(.*\W)?({_TOTAL})(\W.*)?")
_LIKELY = re.compile(rf"\W*({_AVERAGE}|suma?|soma?|σ)(\W.*)?")
_POSSIBLE = re.compile(rf"\W*({_OTHER})(\W.*)?")


def names_a_total(label: str) -> bool:
    """Such as Total or North total."""
    return bool(_SURE.fullmatch(label.casefold()))


def names_a_summary(label: str) -> bool:
    """Also such as Mean or Soma, which may be a name or an answer."""
    return names_a_total(label) or bool(_LIKELY.fullmatch(label.casefold()))


def names_a_statistic(label: str) -> bool:
    """Also such as Max or N, which count only beside the right numbers."""
    return names_a_summary(label) or bool(_POSSIBLE.fullmatch(label.casefold()))
