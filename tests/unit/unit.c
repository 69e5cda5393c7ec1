#include "unit.h"

#include <stdio.h>
#include <stdlib.h>

#include <CUnit/Basic.h>

static CU_pSuite suite;

void
unit_register(const char *name, void (*test)(void))
{
	if (suite == NULL && CU_initialize_registry() == CUE_SUCCESS)
		suite = CU_add_suite("keysluice", NULL, NULL);
	if (suite == NULL || CU_add_test(suite, name, test) == NULL)
		abort();
}

uint32_t
unit_random(uint64_t *state, uint32_t below)
{
	*state = *state * 6364136223846793005U + 1442695040888963407U;
	return (uint32_t)(*state >> 33) % below;
}

int
main(void)
{
	unsigned run, failed;

	CU_basic_set_mode(CU_BRM_NORMAL);
	CU_basic_run_tests();
	run = CU_get_number_of_tests_run();
	failed = CU_get_number_of_tests_failed();
	CU_cleanup_registry();
	printf("unit tests: passed=%u failed=%u\n", run - failed, failed);
	return run > 0 && failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
