#!/usr/bin/env bash
# Installs guardsim from a git URL, and from the packages that `cargo package` builds, and tries each binary in an
# empty folder; then the same with pip, from a git URL and from the source distribution.
# It takes what is committed. Usage: scripts/check_install.sh [OPTIONS OF cargo install, such as --debug]
set -euo pipefail
project=$(realpath "$(dirname "$0")/..")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# Dependencies that are already built are reused.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$project/target}

try() {
  mkdir "$1/empty"
  (
    cd "$1/empty"
    "$1/bin/guardsim" example plant >plant.alt
    "$1/bin/guardsim" run plant.alt --time 175200 | grep -E '^availability\(production\) +175200 +0\.99[45]'
    echo 'include "patterns/units.alt"; block B RepairableUnit u (failureRate = 1, repairRate = 3); end' >unit.alt
    "$1/bin/guardsim" query unit.alt 'S=? [ u.working ]' | grep -E ' 0\.75$'
  )
}

cargo install --quiet --locked --git "file://$project" --rev "$(git -C "$project" rev-parse HEAD)" --root "$scratch/git" "$@" guardsim
try "$scratch/git"

git clone --quiet "$project" "$scratch/clone"
(cd "$scratch/clone" && cargo package --quiet --no-verify --target-dir "$scratch/built")
for package in "$scratch"/built/package/*.crate; do tar -xzf "$package" -C "$scratch"; done
# Until guardsim-lang is published, its package stands in for it.
cargo install --quiet --path "$scratch"/guardsim-[0-9]* --root "$scratch/packaged" "$@" \
  --config "patch.crates-io.guardsim-lang.path='$(echo "$scratch"/guardsim-lang-*)'"
try "$scratch/packaged"

python3 -m venv "$scratch/tools"
"$scratch/tools/bin/pip" install --quiet maturin
(cd "$scratch/clone" && "$scratch/tools/bin/maturin" sdist --out "$scratch/sdist")
for source in "git+file://$scratch/clone" "$scratch"/sdist/*.tar.gz; do
  environment=$(mktemp -d -p "$scratch")
  python3 -m venv "$environment"
  "$environment/bin/pip" install --quiet "$source"
  try "$environment"
  (cd "$environment/empty" && ../bin/python -c 'import guardsim; print(guardsim.Model("plant.alt").check())')
done
echo "install: 4 passed, 0 failed"
