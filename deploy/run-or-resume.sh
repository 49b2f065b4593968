#!/usr/bin/env bash
# Start a run on the Ray cluster this is called in, or continue it if OUT_DIR already holds one.
set -euo pipefail

if [ $# -ne 2 ] || [[ $2 == *://* ]]; then
  echo "usage: rsim-run-or-resume PROBLEM.toml OUT_DIR (a folder, not a URI)" >&2
  exit 2
fi

if [ -f "$2/run.json" ]; then
  exec rsim resume "$2" --ray auto
fi
exec rsim run "$1" --ray auto --out "$2"
