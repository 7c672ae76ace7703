#!/usr/bin/env bash
# Fuzzes the readers, from the models of the project and any in $SEEDS. Needs `cargo install cargo-fuzz`.
# Usage: scripts/fuzz.sh [SECONDS OF PROCESSOR TIME FOR EACH TARGET [TARGET...]]
set -euo pipefail

# Cargo calls this script in place of rustc. Coverage of the dependencies would only slow and mislead the fuzzer.
if [ -n "${FUZZ_WRAPS_RUSTC:-}" ]; then
  [[ ${CARGO_PKG_NAME:-} == guardsim* ]] && exec "$@"
  kept=()
  for word in "$@"; do [[ $word == *sancov* || $word == *sanitizer-coverage* ]] || kept+=("$word"); done
  exec "${kept[@]}"
fi

script=$(realpath "$0")
cd "$(dirname "$script")/.."
seconds=${1:-600}
declare -A seeds=([altarica]='alt' [prism]='pm|sm|prism' [galileo]='dft' [open_psa]='xml|opsa' [diagram]='puml|mmd'
  [question]='props|csl|pctl|idf|mdf' [law]='none' [table]='csv|xlsx' [run]='alt|pm|sm|prism|dft|toml|puml|mmd|uml')
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || targets=("${!seeds[@]}")
work=$PWD/target/fuzz
FUZZ_WRAPS_RUSTC=1 RUSTC_WRAPPER=$script \
  cargo fuzz build --fuzz-dir tests/fuzz --target-dir "$work" --sanitizer none --codegen-units 16

binaries=$work/$(rustc --print host-tuple)/release

for target in "${targets[@]}"; do
  mkdir -p "$work/corpus/$target" "$work/found"
  find models lang/tests tests/product ${SEEDS:+"$SEEDS"} -type f -size -9k -regextype posix-extended \
    -regex ".*\.(${seeds[$target]})" -exec cp -f -t "$work/corpus/$target" {} \;
  # The stack is as large as the product's. The search goes on after a timeout, but not after a crash.
  (
    ulimit -s 131072
    TIMEFORMAT='%0U'
    spent=0
    while [ "$spent" -lt "$seconds" ] && ! compgen -G "$work/found/$target-crash-*" >/dev/null; do
      used=$({ time "$binaries/$target" "$work/corpus/$target" -max_len=4096 \
        -timeout=5 -max_total_time=$((seconds - spent + 30)) -artifact_prefix="$work/found/$target-" >>"$work/$target.log" 2>&1; } 2>&1) || true
      spent=$((spent + used + (used == 0)))
    done
    echo "$target: $spent s; $(grep -E '^#[0-9]+' "$work/$target.log" | tail -n 1)"
  )
done
# A timeout may be only a model that fires very often.
ls "$work/found"
! compgen -G "$work/found/*-crash-*" >/dev/null
