// Replays a trace on whichever malloc it is linked with, as trace.Replay does.
//
// Usage: replay OPS SLOTS ROUNDS, with the operations on standard input.
// It prints the library that holds malloc, and each round's nanoseconds.

#include "driver.h"

// These mirror trace.Kind and trace.Op.
enum { ALLOC, FREE, REALLOC, ALLOC_ALIGNED };
struct op {
	uint32_t slot, size;
	uint8_t kind, log_align;
};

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
		fputs("usage: replay OPS SLOTS ROUNDS\n", stderr);
		return 2;
	}
	size_t count = atol(argv[1]), slots = atol(argv[2]);
	struct op *ops = table(count * sizeof *ops);
	char **blocks = table(slots * sizeof *blocks);
	if (fread(ops, sizeof *ops, count, stdin) != count)
		fail("reading the operations");

	int rounds = atoi(argv[3]);
	int64_t *times = table(rounds * sizeof *times);
	for (int round = 0; round < rounds; round++) {
		int64_t start = now();
		play(ops, ops + count, blocks);
		times[round] = now() - start;
		for (size_t i = 0; i < slots; i++) {
			free(blocks[i]);
			blocks[i] = NULL;
		}
	}

	puts(library());
	for (int round = 0; round < rounds; round++)
		printf("%lld\n", (long long)times[round]);
	return 0;
}
