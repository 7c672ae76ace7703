#!/usr/bin/env bash
# Builds the manual as a site with search, in target/book, and checks its links and those of the README.
# Needs mdbook and lychee.
set -euo pipefail
cd "$(dirname "$0")/.."

for page in docs/*.md; do
  name=${page#docs/}
  [ "$name" = SUMMARY.md ] || grep -qF "($name)" docs/SUMMARY.md || { echo "$page is not in docs/SUMMARY.md"; exit 1; }
done
mdbook build docs
lychee --offline --include-fragments --no-progress --root-dir "$PWD/target/book" --exclude-path 404.html \
  'target/book/*.html' README.md
