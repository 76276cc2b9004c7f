#!/usr/bin/env bash
# Installs the last commit as users do, with no extras, and runs the main job outside the checkout.
# For each Python: from a wheel, from a git URL, and read-only with and without a home folder.
#
#   tests/install.sh [PYTHON]...
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
[ $# -gt 0 ] || set -- python3

# Root writes anywhere, unless it gives up that power.
unprivileged=()
[ "$(id -u)" != 0 ] || unprivileged=(setpriv --bounding-set=-dac_override --inh-caps=-dac_override)

fail() {
    echo "FAILED: $1" >&2
    cat "$job/out" "$job/err" >&2
    exit 1
}

# Runs a program of the new environment with none of the caller's settings.
run() {
    (cd "$job" && ${unprivileged[@]+"${unprivileged[@]}"} env -i PATH="$venv/bin:/usr/bin:/bin" LANG=C.UTF-8 HOME="$home" \
        "$@" >out 2>err)
}

succeeds() {
    run "$@" || fail "$*"
    ! grep -v '^sojourn: ' "$job/err" | grep -iE 'warning|error' || fail "$* was noisy"
}

new_job() {
    job=$(mktemp -d "$scratch/job.XXXX")
    cp -R "$scratch/clone/examples" "$job"
    awk '/^```python/ { inside = 1; next } /^```/ { inside = 0 } inside' "$scratch/clone/README.md" >"$job/readme.py"
}

main_job() {
    local began=$SECONDS
    new_job
    succeeds sojourn fit examples/sunspots.csv --states 2 --out model.json --report report.html
    grep -q compiling "$job/err" || fail "the first run did not say that it was compiling"
    grep -q '</html>' "$job/report.html" || fail "the report is incomplete"
    succeeds sojourn decode model.json examples/sunspots.csv --out states.csv
    [ "$(wc -l <"$job/states.csv")" = "$(wc -l <"$job/examples/sunspots.csv")" ] || fail "decode lost rows"
    succeeds python readme.py
    grep -q -- '-1,\?446\.' "$job/out" || fail "the README's fit missed the known optimum"
    echo "ok  $version, $1 ($((SECONDS - began)) s)"
}

names_extra() {
    local extra=$1
    shift
    ! run "$@" || fail "$* worked without the $extra extra"
    grep -qF "[$extra]" "$job/err" || fail "$* did not name the $extra extra"
}

extras_are_named() {
    for package in pandas sklearn dask fastexcel; do
        ! run python -c "import $package" || fail "the base install brought $package"
    done
    run python -m zipfile -c book.xlsx examples
    names_extra excel sojourn fit book.xlsx
    names_extra sklearn python -c 'from sojourn.estimators import GaussianHMM'
    names_extra dask python -c 'import sojourn.distributed'
    echo "ok  $version, a missing extra is named"
}

install() {
    venv=$(mktemp -d "$scratch/venv.XXXX")
    "$python" -m venv "$venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
}

new_home() {
    home=$(mktemp -d "$scratch/home.XXXX")
}

git clone --quiet "$checkout" "$scratch/clone"
"$1" -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir "$scratch" "$scratch/clone"
wheel=$(echo "$scratch"/sojourn-*-py3-none-any.whl)

for python in "$@"; do
    version=$("$python" --version)

    # The read-only runs come first, while the install holds no compiled kernels.
    install "$wheel"
    chmod -R a-w "$venv"
    new_home
    new_job
    ! run touch "$venv/probe" || fail "the install can still be written to"
    main_job "read-only, with a home"
    succeeds sojourn decode model.json examples/sunspots.csv
    ! grep -q compiling "$job/err" || fail "a later run compiled again"
    home=$venv/no-home
    main_job "read-only, with no home"

    chmod -R u+w "$venv"
    new_home
    main_job "wheel"
    extras_are_named

    install --no-compile "git+file://$scratch/clone"
    new_home
    main_job "git URL"
done
