import subprocess
import sys

# In a process of its own, where no other test has loaded a kernel.
SCRIPT = """
import importlib, numba, pathlib, sojourn
from sojourn._cli import main
from sojourn._inference.simd import jit

assert main(["compile"]) == 0
y = sojourn.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sojourn.emissions.Gaussian([0, 3], 1)).sample(900, 0).observations
with numba.core.event.install_recorder("numba:compiler_lock") as waits:
    for states in (2, 5):
        sojourn.fit(y, states, model="hmm", starts=2).model.viterbi(y)
assert not waits.buffer, "a kernel was needed for other types"
package = pathlib.Path(sojourn.__file__).parent
for path in filter(jit.is_kernel_source, package.rglob("*.py")):
    module = importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
    for name, value in vars(module).items():
        if isinstance(getattr(value, "_cache", None), jit._Cache) and value.__module__ == module.__name__:
            print("ready" if value.signatures else "left", module.__name__, name)
"""


def test_it_reaches_every_kernel():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    lines = done.stdout.splitlines()
    assert len(lines) > 50
    assert [line for line in lines if not line.startswith("ready")] == []
