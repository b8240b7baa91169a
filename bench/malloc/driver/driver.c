// Replays a trace on whichever malloc it is linked with, as trace.Replay does.
//
// Usage: driver OPS SLOTS ROUNDS, with the operations on standard input.
// It prints the best round's nanoseconds and the library that holds malloc.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

// These mirror trace.Kind and trace.Op.
enum { ALLOC, FREE, REALLOC, ALLOC_ALIGNED };
struct op {
	uint32_t slot, size;
	uint8_t kind, log_align;
};

static void fail(const char *why) {
	perror(why);
	exit(1);
}

// The driver's own tables stay out of the allocator that is being measured.
static void *table(size_t size) {
	void *p = mmap(NULL, size + 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (p == MAP_FAILED)
		fail("mmap");
	return p;
}

static int64_t now(void) {
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * INT64_C(1000000000) + t.tv_nsec;
}

static void play(const struct op *op, const struct op *end, char **blocks) {
	for (; op < end; op++) {
		char *b;
		if (op->kind == ALLOC) {
			b = malloc(op->size);
		} else if (op->kind == FREE) {
			free(blocks[op->slot]);
			blocks[op->slot] = NULL;
			continue;
		} else if (op->kind == REALLOC) {
			b = realloc(blocks[op->slot], op->size);
		} else {
			b = aligned_alloc((size_t)1 << op->log_align, op->size);
		}
		blocks[op->slot] = b;
		if (op->size > 0) {
			if (b == NULL)
				fail("malloc");
			*(volatile char *)b = 1;
		}
	}
}

int main(int argc, char **argv) {
	if (argc != 4) {
		fputs("usage: driver OPS SLOTS ROUNDS\n", stderr);
		return 2;
	}
	size_t count = atol(argv[1]), slots = atol(argv[2]);
	struct op *ops = table(count * sizeof *ops);
	char **blocks = table(slots * sizeof *blocks);
	if (fread(ops, sizeof *ops, count, stdin) != count)
		fail("reading the operations");

	int64_t best = INT64_MAX;
	for (int rounds = atoi(argv[3]); rounds > 0; rounds--) {
		int64_t start = now();
		play(ops, ops + count, blocks);
		int64_t elapsed = now() - start;
		if (elapsed < best)
			best = elapsed;
		for (size_t i = 0; i < slots; i++) {
			free(blocks[i]);
			blocks[i] = NULL;
		}
	}

	Dl_info library;
	if (!dladdr(dlsym(RTLD_DEFAULT, "malloc"), &library))
		fail("dladdr");
	printf("%lld %s\n", (long long)best, library.dli_fname);
	return 0;
}
