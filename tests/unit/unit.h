/* CUnit tests that register themselves. unit.c has main(), which ends with a line of counts. */
#ifndef KS_TESTS_UNIT_H
#define KS_TESTS_UNIT_H

#include <stdint.h>

#include <CUnit/CUnit.h>

void unit_register(const char *name, void (*test)(void));

/* A seeded generator for property tests: the same numbers on every run. */
uint32_t unit_random(uint64_t *state, uint32_t below);

#define TEST(name) \
	static void name(void); \
	__attribute__((constructor)) static void register_##name(void) \
	{ \
		unit_register(#name, name); \
	} \
	static void name(void)

#endif
