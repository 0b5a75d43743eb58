#!/usr/bin/env bash
# Makes the tables of docs/results.md. Each name is one of its tables.
#
#   lab/results.sh NAME...
#
# The measured drives are not in the repository. MAHIMAHI is the folder with Mahimahi's
# traces, and CV2X the one with the C-V2X drives as CSV. LAB may be a lab that is already built.
set -euo pipefail
cd "$(dirname "$0")/.."

# lab prints a command, and then runs it.
lab() {
	echo "\$ lab $*"
	if [[ -n ${LAB:-} ]]; then "$LAB" "$@"; else go run ./lab "$@"; fi
}
schemes() { printf -- '--scheme %s ' "$@"; }
# against ARGUMENTS sets bcdir beside plain QUIC.
against() { lab compare --late drop --scheme bcdir --scheme stream/reno "$@"; }
drive() { echo "${MAHIMAHI:?set MAHIMAHI to the folder with the traces of Mahimahi}/$1"; }
drives=(ATT-LTE-driving-2016.down ATT-LTE-driving-2016.up ATT-LTE-driving.down TMobile-LTE-short.up)

six-links() { lab compare; }
# Where a table has only stream/reno beside a scheme, these give the stream the same controller.
same-controller() {
	lab compare --link near --link far --link harsh --count 100 --scheme stream/bbr2
	lab compare --late drop --link mac-no-retry --link mac --scheme stream/radio
	lab compare --bulk 64MB --link fast --scheme stream/radio
}
plot() {
	lab compare --link far $(schemes bcdir paper stream/radio stream/reno) \
		--curve 140ms,150ms,160ms,180ms,250ms,300ms,400ms --count 300 --svg docs/far.svg
}
mechanisms() { lab ablate --count 600 --crossing 4; }
# The table leaves these three in doubt, so each also gets the load that it was made for.
mechanisms-apart() {
	lab compare --late drop --link harsh --rtt 100ms --size 400KB --deadline 560ms --count 400 $(schemes bcdir bcdir+no-interleaving)
	lab compare --link mac --bulk 10MB --repeats 4 $(schemes bcdir bcdir+no-sparse-acks)
	lab compare --link mac --size 1KB --deadline 200ms --load 0.5,1.1 $(schemes bcdir bcdir+no-shared-acks)
}
real-links() {
	against --link mac --link mac-slow --link mac-no-retry --link mac-pass --link lte
	for name in "${drives[@]}"; do
		size=100KB
		[[ $name == ATT-LTE-driving-2016.up ]] && size=30KB
		against --cellular "$(drive "$name")" --size $size --deadline 300ms
	done
}
bulk() {
	bulk=(lab compare --scheme bcdir --scheme stream/reno --bulk)
	"${bulk[@]}" 20MB --link mac --link jitter --link bunched --link reordered
	"${bulk[@]}" 64MB --link fast
	"${bulk[@]}" 20MB --link clean --reno-flows 1
	"${bulk[@]}" 20MB --cellular "$(drive ATT-LTE-driving-2016.down)"
}
sweep() { lab sweep --kind all --links 100 --late drop --scheme bcdir --scheme stream/reno; }
cv2x() {
	for trace in "${CV2X:?set CV2X to the folder with the drives}"/cv2x-*.csv; do
		against --scheme stream/radio --trace "$trace" --count 300
	done
}
load() {
	load=(lab compare --scheme bcdir --load '1.1,1.4,10')
	"${load[@]}" --deadline 500ms --link near --link far --link harsh --link jitter --link mac --link mac-slow --link lte
	"${load[@]}" --size 1MB --deadline 4s --link near --link mac
	"${load[@]}" --link near --link mac --link far
	"${load[@]}" --size 10KB --deadline 200ms --link near --link mac
	"${load[@]}" --size 1KB --deadline 200ms --link near --link mac
	lab compare --scheme stream/reno --load 1.1,1.4 --deadline 500ms --link near --link mac --count 200
}
learning() {
	lab compare --link tour --link fading --late drop --repeats 4 --count 1300 $(schemes bcdir bcdir+no-readings bcdir+no-forecast frozen:2.4,0 frozen:2.7,0 frozen:3,0)
}
first-objects() {
	states=$(mktemp -d)
	trap 'rm -rf "$states"' EXIT
	for link in tour fading; do
		first=(lab compare --link "$link" --late drop --first --repeats 100 --count 1)
		lab compare --link $link --late drop --scheme bcdir --seed 1000 --count 1300 --save-state "$states/$link"
		"${first[@]}" --scheme bcdir --state "$states/$link"
		"${first[@]}" --scheme bcdir --scheme frozen:2.7,0
	done
}
two-paths() {
	against --link near --second-link near --deadline 90ms
	against --link near --second-link near --cut either
	against --link near --second-link lte --second-metered
	lab compare --scheme bcdir --use both --link mac --second-link lte --second-metered
	for name in "${drives[@]}"; do
		against --link mac-gaps --second-cellular "$(drive "$name")"
		against --use both --link mac-gaps --second-cellular "$(drive "$name")" --second-metered
	done
}
pairs() { lab sweep --kind pair --links 81 --count 100 --scheme bcdir; }
crossing() {
	lab crossing --density 600,1200 --deadline 500ms $(schemes bcdir bcdir+no-turns paper paper+turns stream/radio stream/reno flec hairpin)
}
crossing-tight() { lab crossing --density 600,1200 --deadline 200ms --retries off $(schemes bcdir bcdir+no-turns paper+turns stream/reno); }
crossing-overload() {
	lab crossing --density 1200 --period 1s --deadline 500ms --retries off --late drop --repeats 3 $(schemes bcdir bcdir+no-turns paper+turns stream/reno flec)
}
crossing-target() { lab crossing --density 1200 --deadline 500ms --retries off --repeats 30 --scheme bcdir; }

# These run in real time, so they need a quiet machine, and bcdir on the PATH.
processes() {
	real=(lab compare --processes --count 150 --warm 40)
	"${real[@]}" --jobs 3 --scheme bcdir --link near --link far --link harsh
	"${real[@]}" --jobs 2 --scheme bcdir --link near --link mac --deadline 500ms --load 1.4
	"${real[@]}" --scheme bcdir --use both --link near --second-link near --deadline 90ms
}
srt-rist() {
	real=(lab compare --processes --count 150 --warm 40 --jobs 4 --scheme bcdir --scheme stream/reno)
	"${real[@]}" --link near --scheme srt:latency=120,pace=10 --scheme rist:latency=90
	"${real[@]}" --link mac --scheme srt:latency=60 --scheme rist:latency=60
	"${real[@]}" --cellular "$(drive ATT-LTE-driving-2016.down)" --deadline 300ms --scheme srt:latency=40 --scheme rist:latency=30
}

tables=$(declare -F | cut -d' ' -f3 | grep -vxE 'lab|schemes|against|drive')
for name in "${@:-}"; do
	if ! grep -qxF -- "$name" <<<"$tables"; then
		echo "usage: lab/results.sh NAME..., where each is one of:" $tables >&2
		exit 2
	fi
done
for name in "$@"; do ("$name"); done
