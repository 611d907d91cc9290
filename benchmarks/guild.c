/* The guild by hand, 32 scenarios abreast: the yardstick for the native engine. */
enum { LANES = 32, STEPS = 500 };

/* `count` is a multiple of LANES. `out` receives all badgers, then all martens, then all foxes. */
__attribute__((visibility("default")))
void sweep(long count, const double *alphas, const double *omegas, const double *rates, double capacity,
           double *restrict out) {
    const double r_badger = rates[0], r_marten = rates[1], r_fox = rates[2];
    for (long first = 0; first < count; first += LANES) {
        double alpha[LANES], omega[LANES], badger[LANES], marten[LANES], fox[LANES];
        for (int i = 0; i < LANES; i++) {
            alpha[i] = alphas[first + i];
            omega[i] = omegas[first + i];
            badger[i] = marten[i] = fox[i] = capacity / (1 + 2 * alpha[i]);
        }
        for (int step = 0; step < STEPS; step++)
            for (int i = 0; i < LANES; i++) {
                const double b = badger[i], m = marten[i], f = fox[i];
                badger[i] += r_badger * b * (1 - (b + alpha[i] * (m + f)) / capacity) - omega[i] * b;
                marten[i] += r_marten * m * (1 - (m + alpha[i] * (b + f)) / capacity) - omega[i] * m;
                fox[i] += r_fox * f * (1 - (f + alpha[i] * (b + m)) / capacity) - omega[i] * f;
            }
        for (int i = 0; i < LANES; i++) {
            out[first + i] = badger[i];
            out[count + first + i] = marten[i];
            out[2 * count + first + i] = fox[i];
        }
    }
}
