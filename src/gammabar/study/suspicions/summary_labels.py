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
_OTHER_STATISTICS = (
    r"all|overall|mediane?a?|s\.?[de]\.?m?|std?\.? ?(dev|err)?|standard ?\w+|[eé]cart.type|var"
    r"|varian(ce|z|za)|min(imum)?|max(imum)?|range|iqr|q[13]|quartile|percentile|cv|n|count"
)
_TOTAL_LABEL = re.compile(rf"(.*\W)?({_TOTAL})(\W.*)?")
_AVERAGE_LABEL = re.compile(rf"\W*({_AVERAGE}|suma?|soma?|σ)(\W.*)?")
_STATISTIC_LABEL = re.compile(rf"\W*({_OTHER_STATISTICS})(\W.*)?")


def _names_a_total(label: str) -> bool:
    """Recognize a label such as Total or North total."""
    return bool(_TOTAL_LABEL.fullmatch(label.casefold()))


def _names_a_summary(label: str) -> bool:
    """Recognize a total, or a label such as Mean or Soma, which may also be a name."""
    return _names_a_total(label) or bool(_AVERAGE_LABEL.fullmatch(label.casefold()))


def _names_a_statistic(label: str) -> bool:
    """Recognize a summary, or a label such as Max or N, which proves little by itself."""
    return _names_a_summary(label) or bool(_STATISTIC_LABEL.fullmatch(label.casefold()))
