#!/usr/bin/env bash
# Measures broadcast between real processes, beside NORM and uftp, on a bridge of network namespaces
# where each vehicle loses 9%. It needs root on Debian 12, and installs the packages that it lacks.
#
#   lab/bridge.sh [PATTERN [RUNS]]
#
# PATTERN chooses among Update, Tiles, Memory, NORM and UFTP and their cases, as in 'Update/^8$'.
set -euo pipefail
pattern=${1:-} runs=${2:-3}
cd "$(dirname "$0")/.."
[ "$(id -u)" = 0 ] || { echo "lab/bridge.sh makes network namespaces, so run it as root" >&2 && exit 2; }

set -- iproute2 nftables git make g++ libnorm-dev uftp
if ! dpkg -s "$@" >/dev/null 2>&1; then
	apt-get update -qq
	DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
arch=$(go env GOARCH)
make -s -f cross-compile.mk "dist/$arch/bcdir" >/dev/null
cp "dist/$arch/bcdir" "$work"
mkdir "$work/source"
git archive "$(tail -n 1 compat/releases)" | tar -x -C "$work/source"
go -C "$work/source" build -trimpath -buildvcs=false -o "$work/release" ./agent/cmd/bcdir
g++ -O2 -o "$work/norm" lab/norm/norm.cc -lnorm
go test -c -o "$work/measure" ./agent/cmd/bcdir
"$work/measure" -test.run "^TestBridge.*$pattern" -bridge "$work" -bridge-runs "$runs"
