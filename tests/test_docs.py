"""The manual's `sh` and `python` blocks run as printed, and its links lead somewhere."""

import re
import sys

import launch
import pytest

from rco_mpi.cli.options import _GROUPS
from rco_mpi.model.result import Result

PAGES = [launch.ROOT / "README.md", *sorted((launch.ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_blocks_run(page, tmp_path):
    """In order, in one folder. A block that starts `# name.py` is saved under that name; the other
    Python blocks share one process."""
    for name in ("examples", "benchmarks"):
        (tmp_path / name).symlink_to(launch.ROOT / name)
    commands = []
    for language, code in blocks(page):
        if saved := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / saved[1]).write_text(code)
        elif language == "sh":
            commands.append(["bash", "-ec", code])
        elif earlier := [command for command in commands if command[0] == sys.executable]:
            earlier[0][-1] += code
        else:
            commands.append([sys.executable, "-c", code])
    assert commands
    for command in commands:
        done = launch.wait(launch.start(command, tmp_path))
        assert done.returncode == 0, command[-1] + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_reference_has_every_option_and_field():
    text = (launch.ROOT / "docs" / "reference.md").read_text()
    flags = [flag for group in _GROUPS.values() for flag, *_ in group]
    assert [name for name in [*flags, *Result.__dataclass_fields__] if f"`{name}" not in text] == []
