// What the drivers have in common.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

static void fail(const char *why) {
	perror(why);
	exit(1);
}

// A driver's own tables stay out of the allocator that is being measured.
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

// library returns the path of the library that holds malloc.
static const char *library(void) {
	Dl_info info;
	if (!dladdr(dlsym(RTLD_DEFAULT, "malloc"), &info))
		fail("dladdr");
	return info.dli_fname;
}
