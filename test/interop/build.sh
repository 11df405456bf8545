#!/bin/sh
# Builds towercheck, and installs btcd unless there is one, into the folder given. Go's cache makes a rerun quick.
set -eu
mkdir -p "$1"
bin=$(cd "$1" && pwd)
# A cold build is a large part of CI. Nobody debugs these programs, and lnd's SQLite, a third of the code, never runs.
export CGO_ENABLED=0
export GOFLAGS="${GOFLAGS:-} -gcflags=all=-dwarf=false '-gcflags=modernc.org/...=-dwarf=false -N -l' '-ldflags=-s -w'"
go build -C "$(dirname "$0")/towercheck" -buildvcs=false -o "$bin/towercheck" .
if [ -z "${TEST_BTCD:-}" ] && ! PATH="$PATH:$bin" command -v btcd >/dev/null; then
  GOBIN="$bin" go install github.com/btcsuite/btcd@v0.26.2
fi
