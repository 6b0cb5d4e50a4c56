/* One core's peak rate of vector multiply-adds, and of reading an array of 64 MB. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "../koral/_core/lanes/simd.h"

static double seconds(void) { return (double)clock() / CLOCKS_PER_SEC; }

int main(void) {
    enum { CHAINS = 12, REPEATS = 20000000, DOUBLES = 1 << 23 };
    volatile double seed = 0.5;
    double *data = malloc(DOUBLES * sizeof(double)), operations = 0, bytes = 0;
    for (long i = 0; i < DOUBLES; i++) data[i] = seed;
    real sums[CHAINS], factor = simd_splat(seed);
    for (int i = 0; i < CHAINS; i++) sums[i] = simd_splat(i);

    for (int round = 0; round < 5; round++) {
        double began = seconds();
        for (long repeat = 0; repeat < REPEATS; repeat++)
            _Pragma("GCC unroll 12") for (int i = 0; i < CHAINS; i++) sums[i] = sums[i] * factor + factor;
        double rate = (double)REPEATS * CHAINS * LANES / (seconds() - began);
        operations = rate > operations ? rate : operations;

        began = seconds();
        for (long at = 0; at < DOUBLES; at += 4 * LANES)
            _Pragma("GCC unroll 4") for (int i = 0; i < 4; i++) sums[i] += simd_load(data + at + i * LANES);
        rate = DOUBLES * sizeof(double) / (seconds() - began);
        bytes = rate > bytes ? rate : bytes;
    }
    for (int i = 0; i < CHAINS; i++) seed += simd_sum(sums[i]);
    printf("%d lanes: %.1f operations on doubles per ns, %.1f bytes per ns\n", LANES, operations / 1e9, bytes / 1e9);
}
