"""Records name the packages that a job used, whether or not they were loaded ahead of it."""

import re
import sys

from support import ROOT, call

from gammabar.provenance import code

# They check settings, fetch files that have a checksum, schedule jobs, or escape text.
INERT = {"markupsafe", "pydantic", "pydantic_core", "requests", "snakemake", "urllib3", "yaml"}


def test_every_library_that_can_change_a_result_is_recorded():
    texts = (path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    pattern = re.compile(r"^ *(?:from (\w+)[\w.]* import |import (\w+)[\w.]*(?: as \w+)?$)", re.M)
    imported = {"".join(found) for text in texts for found in pattern.findall(text)}
    known = {"gammabar", *sys.stdlib_module_names, *code.PACKAGES, *code._COMPILERS}
    assert imported - known - INERT == set()


def test_a_shelved_library_shows_only_once_it_is_imported(tmp_path):
    (tmp_path / "base.py").write_text("print('loading')")
    (tmp_path / "other.py").write_text("")
    (tmp_path / "upper").mkdir()
    (tmp_path / "upper/__init__.py").write_text("import base")
    (tmp_path / "upper/inner.py").write_text("VALUE = 7")
    script = """
import sys
from gammabar.steps.warm.shelf import Shelf
names = ("base", "other", "upper")
sys.meta_path.insert(0, shelf := Shelf(names))
for module in ("base", "other", "upper.inner"):
    shelf.load(module)
print([name for name in names if name in sys.modules])
from upper.inner import VALUE
print([name for name in names if name in sys.modules], VALUE)
"""
    printed = call(tmp_path, [sys.executable, "-c", script]).stdout
    assert printed == "loading\n[]\n['base', 'upper'] 7\n"
