// Runs a threaded pattern on whichever malloc it is linked with. It mirrors
// patterns.go, which describes them.
//
// Usage: threads KIND SLOTS PERIOD THREADS STEPS
// It prints the library that holds malloc, the nanoseconds taken, and by how
// many KiB the resident memory rose at its peak.

#include "driver.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <string.h>

enum { CHURN, SWAP, PIPE, RELAY };
enum { STRIDE = 64 };

static long kind, slots, period, threads, steps;

static struct lane {
	_Alignas(128) char **blocks;
	uint64_t random;
	long steps;
	pthread_t thread;
	_Alignas(128) atomic_long done;
} *lanes;

static inline uint64_t next(uint64_t *random) {
	return *random = *random * 6364136223846793005u + 1442695040888963407u;
}

static inline char *new_block(uint64_t r) {
	char *b = malloc(8 + (r >> 51 & ((8 << (r >> 61)) - 1)));
	if (b == NULL)
		fail("malloc");
	*(volatile char *)b = 1;
	return b;
}

static void replace(struct lane *l, char **blocks, long n) {
	uint64_t random = l->random, mask = slots - 1;
	for (; n > 0; n--) {
		uint64_t r = next(&random);
		char **slot = &blocks[r >> 30 & mask];
		free(*slot);
		*slot = new_block(r);
	}
	l->random = random;
}

static void await(struct lane *l, long done) {
	for (int tries = 1; atomic_load(&l->done) < done; tries++)
		if (tries % 1000 == 0)
			sched_yield();
}

static void produce(struct lane *l, struct lane *consumer) {
	uint64_t random = l->random;
	for (long i = 0; i < steps; i += STRIDE) {
		await(consumer, i + STRIDE - slots);
		for (char **slot = &l->blocks[i % slots], **end = slot + STRIDE; slot < end; slot++)
			*slot = new_block(next(&random));
		atomic_store(&l->done, i + STRIDE);
	}
}

static void consume(struct lane *l, struct lane *producer) {
	for (long i = 0; i < steps; i += STRIDE) {
		await(producer, i + STRIDE);
		for (char **slot = &producer->blocks[i % slots], **end = slot + STRIDE; slot < end; slot++) {
			if (**slot != 1)
				fail("a block has changed");
			free(*slot);
		}
		atomic_store(&l->done, i + STRIDE);
	}
}

static void *leg(void *lane) {
	struct lane *l = lane;
	replace(l, l->blocks, l->steps);
	return NULL;
}

static void start(pthread_t *t, void *(*f)(void *), struct lane *l) {
	if (pthread_create(t, NULL, f, l) != 0)
		fail("pthread_create");
}

static void *work(void *lane) {
	struct lane *l = lane;
	long i = l - lanes;
	if (kind == CHURN) {
		replace(l, l->blocks, steps);
	} else if (kind == PIPE) {
		i % 2 == 0 ? produce(l, l + 1) : consume(l, l - 1);
	} else {
		for (long left = steps; left > 0; left -= period) {
			l->steps = left < period ? left : period;
			if (kind == SWAP) {
				replace(l, lanes[i++ % threads].blocks, l->steps);
				long periods = atomic_fetch_add(&l->done, 1) + 1;
				for (long j = 0; j < threads; j++)
					await(&lanes[j], periods);
			} else {
				pthread_t t;
				start(&t, leg, l);
				pthread_join(t, NULL);
			}
		}
	}
	return NULL;
}

static long status(const char *field) {
	char line[256];
	long kib = 0;
	FILE *f = fopen("/proc/self/status", "r");
	if (f == NULL)
		fail("/proc/self/status");
	while (fgets(line, sizeof line, f))
		if (strncmp(line, field, strlen(field)) == 0)
			kib = atol(line + strlen(field));
	fclose(f);
	return kib;
}

int main(int argc, char **argv) {
	if (argc != 6) {
		fputs("usage: threads KIND SLOTS PERIOD THREADS STEPS\n", stderr);
		return 2;
	}
	kind = atol(argv[1]), slots = atol(argv[2]), period = atol(argv[3]), threads = atol(argv[4]), steps = atol(argv[5]);
	lanes = table(threads * sizeof *lanes);
	for (long i = 0; i < threads; i++) {
		lanes[i].blocks = memset(table(slots * sizeof(char *)), 0, slots * sizeof(char *));
		lanes[i].random = i + 1;
	}

	long before = status("VmRSS:");
	int64_t begin = now();
	for (long i = 0; i < threads; i++)
		start(&lanes[i].thread, work, &lanes[i]);
	for (long i = 0; i < threads; i++)
		pthread_join(lanes[i].thread, NULL);
	int64_t elapsed = now() - begin;
	printf("%s\n%lld %ld\n", library(), (long long)elapsed, status("VmHWM:") - before);
	return 0;
}
