/* Serves calls of a kernel's `run`. A call is the number of pointers, and for each a size and its
 * bytes. The answer is the last one's bytes afterwards. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

void run(void *, void *, void *, void *, void *, void *);

int main(void) {
    uint64_t count, size = 0;
    while (fread(&count, 8, 1, stdin) == 1 && count <= 6) {
        void *blocks[6] = {0};
        for (uint64_t i = 0; i < count; i++) {
            if (fread(&size, 8, 1, stdin) != 1) return 1;
            blocks[i] = aligned_alloc(64, size / 64 * 64 + 256); /* a load may pass the end */
            if (fread(blocks[i], 1, size, stdin) != size) return 1;
        }
        run(blocks[0], blocks[1], blocks[2], blocks[3], blocks[4], blocks[5]);
        fwrite(blocks[count - 1], 1, size, stdout);
        fflush(stdout);
        for (uint64_t i = 0; i < count; i++) free(blocks[i]);
    }
    return 0;
}
