/* Stands in for libFuzzer: gives each file named to the fuzz target once. */
#include "base/source.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int
main(int argc, char **argv)
{
	for (int i = 1; i < argc; i++) {
		KS_AUTO(ks_buf) input = {0};
		ks_error err;

		if (ks_file_read(argv[i], 16 * KS_MIB, &input, &err) != KS_OK) {
			fprintf(stderr, "%s\n", err.message);
			return EXIT_FAILURE;
		}
		LLVMFuzzerTestOneInput(input.data, input.len);
	}
	printf("replayed %d\n", argc - 1);
	return EXIT_SUCCESS;
}
