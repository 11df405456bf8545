#!/bin/sh
# Builds towercheck, and installs btcd unless there is one, into the folder given. Go's cache makes a rerun quick.
set -eu
mkdir -p "$1"
bin=$(cd "$1" && pwd)
go build -C "$(dirname "$0")/towercheck" -buildvcs=false -o "$bin/towercheck" .
if [ -z "${TEST_BTCD:-}" ] && ! PATH="$PATH:$bin" command -v btcd >/dev/null; then
  GOBIN="$bin" go install github.com/btcsuite/btcd@v0.26.2
fi
