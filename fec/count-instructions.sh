#!/bin/sh
# Counts the ARM instructions that one block takes, with NEON and without, under
# qemu-user. Start-up cancels out between a short run and a long one.
set -eu
cd "$(dirname "$0")"
binary=$(mktemp)
trap 'rm -f "$binary"' EXIT
blocks=4

# count QEMU BENCHMARK BLOCKS traces the package and what it calls. The log lists
# the instructions of each basic block once, and names the block each time it runs.
count() {
	ranges=$(go tool nm -size "$binary" | awk '
		$3 == "T" && $2 > 0 && $4 ~ /bcdir\/fec|memmove|memclr|duff|udiv|hash|[xX][oO][rR]Bytes|Mutex/ {
			printf "%s0x%s+%d", comma, $1, $2; comma = ","
		}')
	"$1" -d in_asm,exec,nochain -dfilter "$ranges" "$binary" \
		-test.run '^$' -test.cpu 1 -test.bench "$2" -test.benchtime "$3x" 2>&1 | awk '
		/^IN:/ { start = "" }
		/^0x/ {
			if (start == "") { start = $1; gsub(/^0x0*|:/, "", start); size[start] = 0 }
			size[start]++
		}
		/^Trace/ { split($4, field, "/"); sub(/^0*/, "", field[2]); total += size[field[2]] }
		END { print total }'
}

for target in arm64:qemu-aarch64 arm:qemu-arm; do
	for build in neon noasm; do
		GOARCH=${target%:*} go test -c -tags $build -o "$binary"
		for benchmark in 'Encode$/K=20/fec' 'Decode/K=20/lost=30/fec'; do
			short=$(count "${target#*:}" "$benchmark" 1)
			long=$(count "${target#*:}" "$benchmark" $((1 + blocks)))
			echo "${target%:*} $build $benchmark $(((long - short) / blocks))"
		done
	done
done
