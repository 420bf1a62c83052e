"""Which Python `./run` takes. The interpreters here are stand-ins that only know their version."""

import shutil
import sys

import pytest
from support import ROOT, call

STAND_IN = """#!/bin/sh
[ "$1" = -c ] && exec "{python}" -I -S -c "import sys; sys.version_info = (3, {minor}, 0); $2"
echo "took 3.{minor}" >&2
exit 1
"""


@pytest.mark.parametrize(
    ("minors", "expected"),
    [
        ({"python3": 14, "python3.12": 12}, "took 3.12"),
        ({"python3": 9, "python3.14": 14, "python3.13": 13}, "took 3.13"),
        ({"python3": 11, "python3.13": 13}, "took 3.11"),
        ({"python3": 9, "python3.14": 14}, "took 3.14"),
        ({"python3": 9}, "needs Python 3.11 or later"),
    ],
)
def test_a_python_with_wheels_is_preferred(tmp_path, minors, expected):
    for name in ("run", "pyproject.toml", "envs/requirements.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    tools = tmp_path / "bin"
    tools.mkdir()
    for tool in ("bash", "cat", "cksum", "dirname"):
        (tools / tool).symlink_to(shutil.which(tool))
    for name, minor in minors.items():
        (tools / name).write_text(STAND_IN.format(python=sys.executable, minor=minor))
        (tools / name).chmod(0o755)
    text = call(tmp_path, ["./run", "setup"], ok=False, env={"PATH": str(tools)}).stderr
    assert expected in text
    assert ("C compiler" in text) == (expected == "took 3.14")
