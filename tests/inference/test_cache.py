"""Compiled code is made anew when any kernel's source changes."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import sojourn as sj
from sojourn._inference.simd.jit import is_kernel_source

PACKAGE = Path(sj.__file__).parent


def test_a_changed_helper_is_compiled_again(tmp_path):
    simd = shutil.copytree(PACKAGE, tmp_path / "sojourn", ignore=lambda *_: ["__pycache__"]) / "_inference" / "simd"
    (simd / "user.py").write_text("from . import helper, jit\n@jit.kernel\ndef answer(): return helper.value()\n")
    code = "from sojourn._inference.simd.user import answer; print(answer(), len(answer.stats.cache_hits))"
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_CACHE")}

    def answer(value):
        (simd / "helper.py").write_text(f"from . import jit\n@jit.inline\ndef value(): return {value}\n")
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env, text=True).split()

    assert [answer(1), answer(1), answer(20)] == [["1", "0"], ["1", "1"], ["20", "0"]]


def test_all_compiled_code_counts_as_kernel_source():
    compiled = [
        p for p in PACKAGE.rglob("*.py") if re.search(r"^@(kernel|inline|intrinsic|unrolled)", p.read_text(), re.M)
    ]
    assert len(compiled) > 20
    assert not [path for path in compiled if not is_kernel_source(path)]
