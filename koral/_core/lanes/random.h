/* A stream of random numbers in each lane: xoshiro256+ of Blackman and Vigna (2021). */
#ifndef KORAL_RANDOM_H
#define KORAL_RANDOM_H

#include <string.h>

#include "simd.h"

typedef struct { simd_bits words[4]; } Random;

/* From four words for each lane of the widest vector. */
SIMD void random_seed(Random *random, const unsigned long long *words) {
    for (int word = 0; word < 4; word++) memcpy(&random->words[word], words + 8 * word, 8 * LANES);
}

/* Between 0 and 1, and never either. It takes the upper 52 bits, which are the good ones. */
SIMD real random_uniform(Random *random) {
    simd_bits *s = random->words, drawn = s[0] + s[3], shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = s[3] << 45 | s[3] >> 19;
    return (real)(drawn >> 12 | (simd_bits)simd_splat(1.0)) - (1.0 - 0x1p-53);
}

#endif
