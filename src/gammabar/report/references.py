"""The works that a methods paragraph may cite, as text and as BibTeX."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from gammabar.report.display_table import latex_text

_JASA = "Journal of the American Statistical Association"
_JRSSB = "Journal of the Royal Statistical Society, Series B"
_AOAS = "The Annals of Applied Statistics"
_ROSENBAUM = "Rosenbaum, P. R."


@dataclass(frozen=True)
class Reference:
    """An article or preprint. `authors` is in BibTeX's form; braces in `title` keep case."""

    authors: str
    year: int
    title: str
    journal: str = ""
    volume: str = ""
    pages: str = ""
    doi: str = ""
    eprint: str = ""  # the arXiv number of a preprint

    @property
    def cited_as(self) -> str:
        names = [author.partition(",")[0] for author in self.authors.split(" and ")]
        return " and ".join(names) if len(names) < 3 else f"{names[0]} et al."


# fmt: off
REFERENCES = {  # users' manuscripts cite these keys, so a key stays when its work's year changes
    "abadie2011bias": Reference(
        "Abadie, A. and Imbens, G. W.", 2011,
        "Bias-corrected matching estimators for average treatment effects",
        "Journal of Business and Economic Statistics", "29", "1–11", "10.1198/jbes.2009.07333"),
    "andersen2010pseudo": Reference(
        "Andersen, P. K. and Pohar Perme, M.", 2010, "Pseudo-observations in survival analysis",
        "Statistical Methods in Medical Research", "19", "71–99"),
    "baiocchi2010building": Reference(
        f"Baiocchi, M. and Small, D. S. and Lorch, S. and {_ROSENBAUM}", 2010,
        "Building a stronger instrument in an observational study of perinatal care for premature"
        " infants", _JASA, "105", "1285–1296"),
    "belloni2014inference": Reference(
        "Belloni, A. and Chernozhukov, V. and Hansen, C.", 2014,
        "Inference on treatment effects after selection among high-dimensional controls",
        "The Review of Economic Studies", "81", "608–650", "10.1093/restud/rdt044"),
    "box1964analysis": Reference(
        "Box, G. E. P. and Cox, D. R.", 1964, "An analysis of transformations",
        _JRSSB, "26", "211–252", "10.1111/j.2517-6161.1964.tb00553.x"),
    "cinelli2020making": Reference(
        "Cinelli, C. and Hazlett, C.", 2020,
        "Making sense of sensitivity: extending omitted variable bias", _JRSSB, "82", "39–67",
        "10.1111/rssb.12348"),
    "dugoff2014generalizing": Reference(
        "DuGoff, E. H. and Schuler, M. and Stuart, E. A.", 2014,
        "Generalizing observational study results: applying propensity score methods to complex"
        " surveys", "Health Services Research", "49", "284–303"),
    "fogarty2016sensitivity": Reference(
        "Fogarty, C. B. and Small, D. S.", 2016,
        "Sensitivity analysis for multiple comparisons in matched observational studies through"
        " quadratically constrained linear programming", _JASA, "111", "1820–1830"),
    "fogarty2020studentized": Reference(
        "Fogarty, C. B.", 2020,
        "Studentized sensitivity analysis for the sample average treatment effect in paired"
        " observational studies", _JASA, "115", "1518–1530", "10.1080/01621459.2019.1632072"),
    "fogarty2023testing": Reference(
        "Fogarty, C. B.", 2023, "Testing weak nulls in matched observational studies",
        "Biometrics", "79", "2196–2207"),
    "gastwirth2000asymptotic": Reference(
        f"Gastwirth, J. L. and Krieger, A. M. and {_ROSENBAUM}", 2000,
        "Asymptotic separability in sensitivity analysis", _JRSSB, "62", "545–555",
        "10.1111/1467-9868.00249"),
    "hansen2014clustered": Reference(
        f"Hansen, B. B. and {_ROSENBAUM} and Small, D. S.", 2014,
        "Clustered treatment assignments and sensitivity to unmeasured biases in observational"
        " studies", _JASA, "109", "133–144"),
    "heng2024towards": Reference(
        "Heng, S. and Chiu, E. K. and Kang, H.", 2025,
        "Towards robust matched observational studies with general treatment types: consistency,"
        " efficiency, and adaptivity", eprint="2403.14152v3"),
    "hodges1962rank": Reference(
        "Hodges, J. L. and Lehmann, E. L.", 1962,
        "Rank methods for combination of independent experiments in analysis of variance",
        "Annals of Mathematical Statistics", "33", "482–497"),
    "holm1979simple": Reference(
        "Holm, S.", 1979, "A simple sequentially rejective multiple test procedure",
        "Scandinavian Journal of Statistics", "6", "65–70"),
    "hsu2013calibrating": Reference(
        "Hsu, J. Y. and Small, D. S.", 2013,
        "Calibrating sensitivity analyses to observed covariates in observational studies",
        "Biometrics", "69", "803–811", "10.1111/biom.12101"),
    "lee2018powerful": Reference(
        f"Lee, K. and Small, D. S. and {_ROSENBAUM}", 2018,
        "A powerful approach to the study of moderate effect modification in observational studies",
        "Biometrics", "74", "1161–1170", "10.1111/biom.12884"),
    "lipsitch2010negative": Reference(
        "Lipsitch, M. and Tchetgen Tchetgen, E. and Cohen, T.", 2010,
        "Negative controls: a tool for detecting confounding and bias in observational studies",
        "Epidemiology", "21", "383–388"),
    "lu2011optimal": Reference(
        "Lu, B. and Greevy, R. and Xu, X. and Beck, C.", 2011,
        "Optimal nonbipartite matching and its statistical applications",
        "The American Statistician", "65", "21–30", "10.1198/tast.2011.08294"),
    "ming2000substantial": Reference(
        f"Ming, K. and {_ROSENBAUM}", 2000,
        "Substantial gains in bias reduction from matching with a variable number of controls",
        "Biometrics", "56", "118–124", "10.1111/j.0006-341X.2000.00118.x"),
    "obrien1987paired": Reference(
        "O'Brien, P. C. and Fleming, T. R.", 1987,
        "A paired {Prentice-Wilcoxon} test for censored paired data",
        "Biometrics", "43", "169–180"),
    "prentice1978linear": Reference(
        "Prentice, R. L.", 1978, "Linear rank tests with right censored data",
        "Biometrika", "65", "167–179"),
    "rosenbaum1983central": Reference(
        f"{_ROSENBAUM} and Rubin, D. B.", 1983,
        "The central role of the propensity score in observational studies for causal effects",
        "Biometrika", "70", "41–55", "10.1093/biomet/70.1.41"),
    "rosenbaum1987sensitivity": Reference(
        _ROSENBAUM, 1987,
        "Sensitivity analysis for certain permutation inferences in matched observational studies",
        "Biometrika", "74", "13–26", "10.1093/biomet/74.1.13"),
    "rosenbaum1989optimal": Reference(
        _ROSENBAUM, 1989, "Optimal matching for observational studies", _JASA, "84", "1024–1032",
        "10.1080/01621459.1989.10478868"),
    "rosenbaum1991characterization": Reference(
        _ROSENBAUM, 1991, "A characterization of optimal designs for observational studies",
        _JRSSB, "53", "597–610", "10.1111/j.2517-6161.1991.tb01848.x"),
    "rosenbaum2002attributing": Reference(
        _ROSENBAUM, 2002, "Attributing effects to treatment in matched observational studies",
        _JASA, "97", "183–192"),
    "rosenbaum2002covariance": Reference(
        _ROSENBAUM, 2002,
        "Covariance adjustment in randomized experiments and observational studies",
        "Statistical Science", "17", "286–327", "10.1214/ss/1042727942"),
    "rosenbaum2007minimum": Reference(
        f"{_ROSENBAUM} and Ross, R. N. and Silber, J. H.", 2007,
        "Minimum distance matched sampling with fine balance in an observational study of"
        " treatment for ovarian cancer", _JASA, "102", "75–83", "10.1198/016214506000001059"),
    "rosenbaum2007sensitivity": Reference(
        _ROSENBAUM, 2007,
        "Sensitivity analysis for m-estimates, tests, and confidence intervals in matched"
        " observational studies", "Biometrics", "63", "456–464",
        "10.1111/j.1541-0420.2006.00717.x"),
    "rosenbaum2009amplification": Reference(
        f"{_ROSENBAUM} and Silber, J. H.", 2009,
        "Amplification of sensitivity analysis in matched observational studies",
        _JASA, "104", "1398–1405", "10.1198/jasa.2009.tm08470"),
    "rosenbaum2011new": Reference(
        _ROSENBAUM, 2011,
        "A new {U}-statistic with superior design sensitivity in matched observational studies",
        "Biometrics", "67", "1017–1027", "10.1111/j.1541-0420.2010.01535.x"),
    "rosenbaum2012testing": Reference(
        _ROSENBAUM, 2012, "Testing one hypothesis twice in observational studies",
        "Biometrika", "99", "763–774", "10.1093/biomet/ass032"),
    "rosenbaum2016using": Reference(
        _ROSENBAUM, 2016,
        "Using {Scheffé} projections for multiple outcomes in an observational study of smoking"
        " and periodontal disease", _AOAS, "10", "1447–1471", "10.1214/16-AOAS942"),
    "rosenbaum2018sensitivity": Reference(
        _ROSENBAUM, 2018,
        "Sensitivity analysis for stratified comparisons in an observational study of the effect"
        " of smoking on homocysteine levels", _AOAS, "12", "2312–2334", "10.1214/18-AOAS1153"),
    "rosenbaum2024bahadur": Reference(
        _ROSENBAUM, 2024, "Bahadur efficiency of observational block designs",
        _JASA, "119", "1871–1881", "10.1080/01621459.2023.2221402"),
    "vanderweele2017sensitivity": Reference(
        "VanderWeele, T. J. and Ding, P.", 2017,
        "Sensitivity analysis in observational research: introducing the {E}-value",
        "Annals of Internal Medicine", "167", "268–274", "10.7326/M16-2607"),
    "zhang2024bridging": Reference(
        "Zhang, J. and Heng, S.", 2025,
        "Bridging the gap between design and analysis: randomization inference and sensitivity"
        " analysis for matched observational studies with treatment doses",
        "Biometrics", "81", "ujaf156", "10.1093/biomtc/ujaf156"),
    "zhang2024sensitivity": Reference(
        "Zhang, J. and Small, D. S. and Heng, S.", 2024,
        "Sensitivity analysis for matched observational studies with continuous exposures and"
        " binary outcomes", "Biometrika", "111", "1349–1368"),
}
# fmt: on


class Sentence:
    """A sentence, and the keys of the works that it cites."""

    def __init__(self, text: str, *sources: str) -> None:
        self.text, self.sources = text, tuple(dict.fromkeys(sources))


class Bibliography:
    """The works that one text cites. Two by the same authors in a year get a letter each."""

    def __init__(self, keys: Iterable[str]) -> None:
        def place(key: str) -> tuple[list[str], int, str]:
            work = REFERENCES[key]
            return work.authors.split(" and "), work.year, work.title

        self.works = {key: REFERENCES[key] for key in sorted(set(keys), key=place)}
        alike = Counter((work.cited_as, work.year) for work in self.works.values())
        seen, self._years = Counter[tuple[str, int]](), dict[str, str]()
        for key, work in self.works.items():
            name = work.cited_as, work.year
            self._years[key] = f"{work.year}{chr(ord('a') + seen[name]) * (alike[name] > 1)}"
            seen[name] += 1

    def cite(self, sentence: Sentence) -> str:
        """Write the sentence with its citations.

        >>> keys = ["rosenbaum2002covariance", "rosenbaum2002attributing", "lee2018powerful"]
        >>> Bibliography(keys).cite(Sentence("It is so", *keys))
        'It is so (Rosenbaum 2002b; Rosenbaum 2002a; Lee et al. 2018).'
        """
        cited = "; ".join(
            f"{self.works[key].cited_as} {self._years[key]}" for key in sentence.sources
        )
        text = f"{sentence.text} ({cited})" if cited else sentence.text
        return text if text.endswith((".", ".)")) else f"{text}."

    def entries(self) -> list[str]:
        lines = []
        for key, work in self.works.items():
            *others, last = work.authors.split(" and ")
            authors = f"{', '.join(others)} and {last}" if others else last
            source = (
                f"arXiv:{work.eprint}"
                if work.eprint
                else f"{work.journal} {work.volume}, {work.pages}"
            )
            doi = f" doi:{work.doi}" if work.doi else ""
            title = re.sub("[{}]", "", work.title)
            lines.append(f"{authors} ({self._years[key]}). {title}. {source}.{doi}")
        return lines

    def bibtex(self) -> str:
        records = []
        for key, work in self.works.items():
            fields = {
                "author": work.authors,
                "title": re.sub("[^ -~]", lambda sign: latex_text(sign[0]), work.title),
                "journal": work.journal,
                "year": work.year,
                "volume": work.volume,
                "pages": latex_text(work.pages),
                "doi": work.doi,
            }
            if work.eprint:
                # Classic styles ignore eprint, and print howpublished.
                fields |= {
                    "eprint": work.eprint,
                    "archiveprefix": "arXiv",
                    "howpublished": f"arXiv:{work.eprint}",
                }
            lines = "".join(f"  {name} = {{{text}}},\n" for name, text in fields.items() if text)
            records.append(f"@{'misc' if work.eprint else 'article'}{{{key},\n{lines}}}\n")
        return "\n".join(records)
