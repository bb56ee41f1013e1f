#!/usr/bin/env bash
# Runs every test, Rust and Python, and the examples.
#
#   ./test.sh [--wheel] [CARGO_ARGUMENTS...]       as in ./test.sh --features mpi
#
# With --wheel, the Python tests run on a wheel that is built from the source distribution and installed.
set -euo pipefail
cd "$(dirname "$0")"
wheel=false
[ "${1:-}" != --wheel ] || { wheel=true && shift; }

# Some tests compare with LIBLINEAR's own commands, and say that they are skipped without them.
if ! command -v liblinear-train >/dev/null && command -v apt-get >/dev/null; then
    root=()
    [ "$(id -u)" = 0 ] || root=(sudo -n)
    ("${root[@]}" apt-get update -qq && "${root[@]}" apt-get install -y -qq liblinear-tools) >/dev/null ||
        echo "liblinear-tools could not be installed" >&2
fi

[ -x .venv/bin/pip ] || python3 -m venv .venv
.venv/bin/pip install -q --disable-pip-version-check -r python/tests/requirements.txt &
installing=$!

# One build serves the Rust tests, the command and the Python package.
export PYO3_PYTHON="$PWD/.venv/bin/python" PYO3_BUILD_EXTENSION_MODULE=1
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
built=$CARGO_TARGET_DIR/debug
cargo build --locked --workspace --lib --bins --tests --examples "$@"
wait "$installing"

# Building the wheel fills the cores that the tests leave idle.
if $wheel; then
    site=$(mktemp -d)
    trap 'rm -rf "$site"' EXIT
    .ci/wheel .venv "$site" &
    packaging=$!
fi

cargo test --locked --workspace --no-fail-fast "$@"
for example in examples/*.rs; do "$built/examples/$(basename "$example" .rs)"; done

if $wheel; then
    wait "$packaging"
else
    site=$PWD/python
    library=$built/lib_native.so
    [ -f "$library" ] || library=$built/lib_native.dylib
    install "$library" python/svrg/_native.abi3.so
fi
PYTHONPATH=$site SVRG_COMMAND="$built/svrg" .venv/bin/pytest -q -n 2
