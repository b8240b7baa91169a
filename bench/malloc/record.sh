#!/usr/bin/env bash
# Records the malloc calls of real programs with glibc's mtrace, as DIR/NAME.mtrace.gz.
# The programs work on Go's own source and on the system's files. One that is
# not installed is skipped.
#
# Usage: record.sh DIR [NAME...]
set -euo pipefail

if [ $# = 0 ]; then
	echo "usage: $0 DIR [NAME...]" >&2
	exit 2
fi
mkdir -p "$1"
out=$(realpath "$1")
shift
wanted=" $* "
here=$(dirname "$(realpath "$0")")
src=$(go env GOROOT)/src
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# A child would write to the same log, so it is not traced.
cc -shared -fPIC -x c - -o mtrace.so <<'END'
#include <mcheck.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
static void flush(void) { fflush(NULL); }
__attribute__((constructor)) static void start(void) {
	unsetenv("LD_PRELOAD");
	pthread_atfork(flush, NULL, muntrace);
	mtrace();
}
END

record() {
	local name=$1
	shift
	[[ $wanted = "  " || $wanted = *" $name "* ]] || return 0
	if ! command -v "$1" >/dev/null; then
		echo "$name: skipped, since $1 is not installed" >&2
		return
	fi
	MALLOC_TRACE=log LD_PRELOAD=libc_malloc_debug.so.0:$work/mtrace.so "$@" </dev/null >/dev/null
	sed 's/^@ .*\] //' log | gzip -1 >"$out/$name.mtrace.gz" # without the callers' names
	echo "$name: $(wc -l <log) lines"
}

cat "$src"/net/http/*.go >text
head -n 4000 text >short
(cd "$src" && go list -json ./net/... ./crypto/... ./go/...) >packages.json
cc -E "$here/driver/threads.c" >threads.i

record apt-cache apt-cache show bash
record awk awk '{ for (i = 1; i <= NF; i++) lines[$i] = lines[$i] " " NR } END { for (w in lines) print w, lines[w] }' text
record bash bash -c 'declare -A n; set -f; while read -r line; do for w in $line; do n[x$w]+=.; done; done <short'
record cc1 "$(cc -print-prog-name=cc1)" -quiet -O2 -fpreprocessed threads.i -o threads.s
record find find "$src" /usr/include /usr/share -name '*.h' -size +1
record jq jq -s 'map({name: .ImportPath, deps: (.Deps // [] | map(split("/")))}) | group_by(.deps | length)' packages.json
record objdump objdump -dlC "$(cc -print-file-name=libm.so.6)"
record perl perl -ne 'push @{$at{$_}}, $. for /\w+/g; END { print "$_ @{$at{$_}}\n" for sort keys %at }' text
record vim vim -u NONE -i NONE -n -es -c '%s/\<\(\w\)\(\w*\)/\2\1/g' -c 'sort' -c 'undo' -c 'q!' short
