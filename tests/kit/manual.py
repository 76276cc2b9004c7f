"""Runs a page of the manual: its `python` and `console` blocks, in order, in one folder.

A `text` block right after one of them is what that block prints. `python tests/kit/manual.py PAGE...` writes those
blocks and the page's pictures anew.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(
    r"^```(?P<kind>python|console)\n(?P<code>(?:(?!```).*\n)*)```\n(?:\n```text\n(?P<shown>(?:(?!```).*\n)*)```)?", re.M
)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)", re.M)
PICTURE = re.compile(r"!\[[^]]*\]\(([^)]*)\)")
NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?)")
END_OF_BLOCK = "\f"


def as_script(text):
    lines = ["import subprocess as _subprocess"]
    for block in BLOCK.finditer(text):
        commands = [["bash", "-o", "pipefail", "-c", command] for command in COMMAND.findall(block["code"])]
        calls = [f"_subprocess.run({words!r}, check=True)" for words in commands]
        lines += [block["code"]] if block["kind"] == "python" else calls
        lines += [f"print(end={END_OF_BLOCK!r}, flush=True)"]
    return "\n".join(lines)


def printed(text, folder):
    """What each block prints."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", as_script(text)],
        cwd=folder,
        env=os.environ | {"PATH": path, "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(END_OF_BLOCK)[:-1], done.stderr


def agrees(shown, output):
    """Word for word, but for a last decimal, which may round the other way on another processor."""
    # The path that EM takes to its peak depends on such rounding too.
    ours, theirs = (
        NUMBER.split(re.sub(r"after \d+ iteration", "", " ".join(each.split()))) for each in (shown, output)
    )
    if ours[::2] != theirs[::2]:
        return False
    for one, other in zip(ours[1::2], theirs[1::2], strict=True):
        decimals = len(one.partition(".")[2])
        if abs(float(one.replace(",", "")) - float(other.replace(",", ""))) > (
            1.01 * 10.0**-decimals if decimals else 0
        ):
            return False
    return True


def refresh(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        outputs, messages = printed(text, Path(scratch))
        for name in PICTURE.findall(text):
            if (drawn := Path(scratch) / name).exists():
                shutil.copy(drawn, page.parent / name)
    sys.stderr.write(messages)
    for block, output in reversed(list(zip(BLOCK.finditer(text), outputs, strict=True))):
        if block["shown"] is not None:
            text = text[: block.start("shown")] + output + text[block.end("shown") :]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name))
