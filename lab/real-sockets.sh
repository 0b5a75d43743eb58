#!/usr/bin/env bash
# Measures a scheme between two real processes, on loopback UDP sockets and in real
# time, through one of the lab's links. It prints bcdir trial's summary.
#
#   lab/real-sockets.sh LINK DEADLINE [COUNT [PORT]]
#
# It uses PORT (4433) and the next.
set -euo pipefail
link=${1:?name a link, such as far} deadline=${2:?give a deadline, such as 200ms} count=${3:-500} port=${4:-4433}
work=$(mktemp -d)
started=()
trap 'kill "${started[@]}" 2>/dev/null; wait; rm -rf "$work"' EXIT
(cd "$(dirname "$0")/.." && go build -o "$work" ./agent/cmd/bcdir ./lab)
cd "$work"

./bcdir init --dir rsu --name rsu --listen "127.0.0.1:$port" >/dev/null
./bcdir init --dir obu --name obu --listen 127.0.0.1:0 >/dev/null
./bcdir peer add --config rsu/agent.toml --name obu --key "$(./bcdir id --config obu/agent.toml)" >/dev/null
./bcdir peer add --config obu/agent.toml --name rsu --key "$(./bcdir id --config rsu/agent.toml)" --address "127.0.0.1:$((port + 1))" >/dev/null
./lab drive --link "$link" --listen "127.0.0.1:$((port + 1))" --to "127.0.0.1:$port" >/dev/null &
started+=($!)
for node in rsu obu; do
	BCDIR_LOG_LEVEL=error ./bcdir run --config $node/agent.toml &
	started+=($!)
done

trial() { ./bcdir trial --config obu/agent.toml --to rsu --size 100KB --interval 400ms --deadline "$deadline" --late deliver --count "$1" 2>/dev/null; }
trial 50 >/dev/null
trial "$count"
