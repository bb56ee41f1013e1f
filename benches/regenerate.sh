#!/usr/bin/env bash
# Regenerates bench-results/ from this checkout. Linux only; bench-results/README.md says what each part needs.
#
#   benches/regenerate.sh DATA_FOLDER [PART_OR_GROUP...]
#
# DATA_FOLDER holds public sets as NAME.svm or NAME.svm.xz. With no part named, all of them run.
#
# RUN_TIMED and RUN_UNTIMED are optional command prefixes, such as "taskset -c 0,1" and "nice", for what is judged in
# seconds and for the rest. To measure an earlier build, set COMMIT to its commit, SVRG_COMMAND to the full path of its
# command, and SVRG_PACKAGE to the folder that holds its Python package.
set -euo pipefail

races="single-fits jobs large tables labels models growth"
timed="axes sweeps default-batch methods reading drop-in tuning python kernels snapshot threads"
counted="theory-settings batch-size loop-length tuning-free step-robustness interpolation epoch-length rates convex-rates"
scale="memory caps ranks past-memory huge"
all="$races $timed $counted $scale"

usage() {
    printf 'usage: %s DATA_FOLDER [PART_OR_GROUP...]\n' "$0"
    for group in races timed counted scale; do printf '  %-8s %s\n' "$group" "${!group}"; done
    exit 2
} >&2
[[ $# -ge 1 && -d $1 ]] || usage
data=$(cd "$1" && pwd) parts=()
shift
for name in "${@:-all}"; do
    [[ " all races timed counted scale " != *" $name "* ]] || name=${!name}
    for part in $name; do [[ " $all " == *" $part "* ]] && parts+=("$part") || usage; done
done

root=$(cd "$(dirname "$0")/.." && pwd)
export COMMIT=${COMMIT:-$(git -C "$root" rev-parse --short HEAD)}
cpu=$(awk -F ': ' '/^cpu family/ { family = $2 } /^model name/ { print $2 " (family " family ")"; exit }' /proc/cpuinfo)
timed() { ${RUN_TIMED:-} "$@"; }
untimed() { ${RUN_UNTIMED:-} "$@"; }

# Commands run here on relative names, so that a page records one that anybody can repeat.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
ln -s "$root/benches" "$root/bench-results" .
ln -s "$data" data
PATH=$work:$PATH

cargo_here() { (cd "$root" && "$1" cargo "${@:2}"); }

# with_command [CARGO_ARGUMENTS...]: links the command here.
with_command() {
    [[ -n ${SVRG_COMMAND:-} ]] || cargo_here untimed build --release --locked "$@"
    ln -sf "${SVRG_COMMAND:-${CARGO_TARGET_DIR:-$root/target}/release/svrg}" svrg
}

with_package() {
    export PYTHONPATH=${SVRG_PACKAGE:-$work/site}
    [[ -d $PYTHONPATH ]] || untimed python -m pip install -q --no-deps --target site "$root"
}

# Links, unpacks or generates a data set. The "like" sets stand in for the papers' real-sim, slice and
# YearPredictionMSD, of which they have the columns and the density, fewer rows, and nothing else.
provide() {
    generate() { untimed svrg generate --quiet -o "$@"; }
    [[ ! -e $1 ]] || return 0
    case $1 in
    dense.csr) generate "$1" --rows 50000 --cols 256 --condition 100 --unit-rows ;;
    ids.csr) generate "$1" --rows 400000 --cols 100000 --density 0.00012 --skew 1 --binary ;;
    long-rows.csr) generate "$1" --rows 10000 --cols 2000 --condition 10 --unit-rows --task regression ;;
    like-real-sim.csr) generate "$1" --rows 10000 --cols 20958 --density 0.0024 --skew 1 --unit-rows ;;
    like-slice.csr) generate "$1" --rows 1500 --cols 384 --task regression --condition 1e4 --correlation 0.9 ;;
    like-msd.csr) generate "$1" --rows 5000 --cols 90 --task regression --condition 1e3 --correlation 0.5 ;;
    *) if [[ -f data/$1 ]]; then ln -s "data/$1" .; else untimed xz -dc "data/$1.xz" >"$1"; fi ;;
    esac
}

# measure timed|untimed COMMAND...: leaves its output in output.md, and its words in $command.
measure() {
    local word
    for word in "${@:2}"; do [[ $word != *.svm && $word != *.csr ]] || provide "$word"; done
    command=${*:2}
    "$@" >output.md
}

# section PAGE TITLE TEXT: puts output.md into the section of this title, in place of what it held.
section() {
    local page=bench-results/$1.md
    printf '## %s\n\n%s\n\n%s\n\n```sh\n%s\n```\n\nAt commit %s, on %s cores of %s.\n\n' \
        "$2" "$(fmt -w 120 -g 119 <<<"$3")" "$(cat output.md)" "$command" "$COMMIT" "$(nproc)" "$cpu" >section.md
    awk -v title="## $2" '
        function fill() { while ((getline line <"section.md") > 0) print line }
        /^## / { is_old = $0 == title; if (is_old) fill() }
        !is_old
        END { print ""; fill() }' "$page" | cat -s >page.md
    printf '%s\n' "$(cat page.md)" >"$page"
}

# figure FILE NAME: keeps a figure that a page shows, and adds it to output.md.
figure() {
    mkdir -p bench-results/figures
    cp "$1" "bench-results/figures/$2.svg"
    printf '\n![%s](figures/%s.svg)\n' "${2//-/ }" "$2" >>output.md
}

source benches/parts.sh
for part in "${parts[@]}"; do
    began=$SECONDS
    "part_${part//-/_}"
    echo "$part took $((SECONDS - began)) s" >&2
done
