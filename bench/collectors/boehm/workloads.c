// Runs a workload on the Boehm collector, and prints JSON as heaptool does.
//
//	workloads trees|churn|graph N

#include <gc.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static const uint64_t seed = 88172645463325252;

static uint64_t next(uint64_t x) {
	x ^= x << 13;
	x ^= x >> 7;
	return x ^ x << 17;
}

static double now(void) {
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec / 1e9;
}

static void *out_of_memory(size_t size) {
	fprintf(stderr, "out of memory for %zu bytes\n", size);
	exit(1);
}

struct node {
	struct node *left, *right;
};

static struct node *build(int depth) {
	if (depth == 0)
		return GC_NEW(struct node);
	struct node *left = build(depth - 1), *right = build(depth - 1);
	struct node *n = GC_NEW(struct node);
	*n = (struct node){left, right};
	return n;
}

static uint64_t count(const struct node *n) {
	return n->left ? 1 + count(n->left) + count(n->right) : 1;
}

static uint64_t trees(int n) {
	uint64_t sum = count(build(n + 1));
	struct node *kept = build(n);
	for (int depth = 4; depth <= n; depth += 4)
		for (uint64_t i = 0; i < UINT64_C(1) << (n - depth + 4); i++)
			sum += count(build(depth));
	return sum + count(kept);
}

struct entry {
	uint64_t key;
	uint8_t *value;
	size_t length;
	struct entry *next;
};

static uint64_t churn(int n) {
	uint64_t size = UINT64_C(1) << n, sum = 0, x = seed;
	struct entry **table = GC_MALLOC(size / 2 * sizeof *table);
	for (uint64_t i = 0; i < 8 * size; i++) {
		x = next(x);
		uint64_t key = x & (size - 1);
		struct entry *e = table[key >> 1];
		while (e && e->key != key)
			e = e->next;
		if (e) {
			sum += e->length + e->value[0];
		} else {
			e = GC_NEW(struct entry);
			e->key = key;
			e->next = table[key >> 1];
			table[key >> 1] = e;
		}
		e->length = 16 + (x >> 32 & 63);
		e->value = GC_MALLOC_ATOMIC(e->length);
		e->value[0] = (uint8_t)i;
	}
	return sum;
}

struct vertex {
	struct vertex *left, *right;
	uint32_t id;
};

static struct vertex *link_vertices(uint64_t size) {
	struct vertex **all = GC_MALLOC(size * sizeof *all);
	for (uint64_t id = 0; id < size; id++) {
		all[id] = GC_NEW(struct vertex);
		all[id]->id = id;
	}
	uint64_t x = seed;
	for (uint64_t id = 0; id < size; id++) {
		x = next(x);
		all[id]->left = all[x & (size - 1)];
		all[id]->right = all[x >> 32 & (size - 1)];
	}
	struct vertex *first = all[0];
	GC_FREE(all); // or a stale word on the stack could keep every vertex alive
	return first;
}

static uint64_t graph(int n, double *full) {
	uint64_t size = UINT64_C(1) << n, sum = 0;
	struct vertex *first = link_vertices(size);
	double start = now();
	GC_gcollect();
	*full = now() - start;

	// Each vertex adds at most one to the stack's depth.
	struct vertex **stack = malloc((size + 1) * sizeof *stack);
	bool *seen = calloc(size, sizeof *seen);
	if (!stack || !seen)
		out_of_memory(size * sizeof *stack);
	size_t depth = 0;
	for (stack[depth++] = first; depth > 0;) {
		struct vertex *v = stack[--depth];
		if (!seen[v->id]) {
			seen[v->id] = true;
			sum += v->id;
			stack[depth++] = v->left;
			stack[depth++] = v->right;
		}
	}
	free(stack);
	free(seen);
	return sum;
}

int main(int argc, char **argv) {
	GC_INIT();
	GC_set_oom_fn(out_of_memory);
	const char *name = argc == 3 ? argv[1] : "";
	uint64_t result;
	double full = 0;
	if (strcmp(name, "trees") == 0) {
		result = trees(atoi(argv[2]));
	} else if (strcmp(name, "churn") == 0) {
		result = churn(atoi(argv[2]));
	} else if (strcmp(name, "graph") == 0) {
		result = graph(atoi(argv[2]), &full);
	} else {
		fputs("usage: workloads trees|churn|graph N\n", stderr);
		return 2;
	}
	printf("{\"result\": %" PRIu64 ", \"full_gc_seconds\": %.9f}\n", result, full);
	return 0;
}
