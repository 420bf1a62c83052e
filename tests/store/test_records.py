"""Records name the packages that a job used."""

import re
import sys

from support import ROOT

from gammabar.store.records import PACKAGES

# They check settings, fetch files that have a checksum, schedule jobs, or escape text.
INERT = {"markupsafe", "pydantic", "pydantic_core", "requests", "snakemake", "urllib3", "yaml"}


def test_every_library_that_can_change_a_result_is_recorded():
    texts = (path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    pattern = re.compile(r"^ *(?:from (\w+)[\w.]* import |import (\w+)[\w.]*(?: as \w+)?$)", re.M)
    imported = {"".join(found) for text in texts for found in pattern.findall(text)}
    known = {"gammabar", *sys.stdlib_module_names, *PACKAGES}
    assert imported - known - INERT == set()
