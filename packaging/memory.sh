#!/bin/sh
# Prints an agent's peak resident memory while each of PEERS others, on loopback,
# sends it an object and receives one, all at once.
# Usage: memory.sh BCDIR PEERS BYTES
set -eu
bcdir=$(realpath "$1") peers=$(seq "$2")
work=$(mktemp -d) agents=
# shellcheck disable=SC2086
trap 'kill $agents; wait; rm -rf "$work"' EXIT
cd "$work"
head -c "$3" /dev/urandom >object
node() { name=$1 && shift && "$bcdir" "$@" --config "$name/agent.toml"; }
start() {
	"$bcdir" run --config "$1/agent.toml" 2>/dev/null &
	agents="$agents $!"
}

for name in hub $peers; do "$bcdir" init --dir "$name" --name "$name" --listen 127.0.0.1:0 >/dev/null; done
for name in $peers; do node hub peer add --name "$name" --key "$(node "$name" id)" >/dev/null; done
start hub
hub=$!
sleep 1
address=$(node hub status --json | sed 's/.*"listen":"\([^"]*\)".*/\1/')
for name in $peers; do
	node "$name" peer add --name hub --key "$(node hub id)" --address "$address" >/dev/null
	start "$name"
done
sleep 2
sends=
for name in $peers; do
	node hub send --to "$name" --deadline 5m object >/dev/null &
	sends="$sends $!"
	node "$name" send --to hub --deadline 5m object >/dev/null &
	sends="$sends $!"
done
for send in $sends; do wait "$send"; done
awk '$1 == "VmHWM:" { printf "%.1f MB\n", $2 * 1024 / 1e6 }' "/proc/$hub/status"
