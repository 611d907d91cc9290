/* A power, an exponential and a logarithm in each step. With -ffast-math, GCC calls glibc's vector maths for them. */
#include <math.h>

enum { LANES = 64, STEPS = 500 };

/* `count` is a multiple of LANES. */
__attribute__((visibility("default")))
void sweep(long count, const double *exponents, const double *mortalities, double *restrict out) {
    for (long first = 0; first < count; first += LANES) {
        const double *exponent = exponents + first, *mortality = mortalities + first;
        double x[LANES];
        for (int i = 0; i < LANES; i++)
            x[i] = 5;
        for (int step = 0; step < STEPS; step++)
            for (int i = 0; i < LANES; i++)
                x[i] += 0.125 * (pow(x[i], exponent[i]) * exp(-0.05 * x[i]) - mortality[i] * log(1 + x[i]));
        for (int i = 0; i < LANES; i++)
            out[first + i] = x[i];
    }
}
