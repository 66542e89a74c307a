/* The classic Hodgkin-Huxley cell (ms, mV, pA, nS, pF) by forward Euler, as one would write it by hand. */

#include <math.h>

#define CELLS_AT_ONCE 256 /* their states stay in the first-level cache */

typedef struct {
    double c, g_na, g_k, g_leak, e_na, e_k, e_leak, delay, duration;
    double v, m, h, n;
} Cell;

static inline double exp_linear(double x) { return x == 0 ? 1 : x / (1 - exp(-x)); }

/* One step. Returns 1 if v rose through zero. */
static inline long advance(const Cell *p, double dt, double input, double *v, double *m, double *h, double *n) {
    double v0 = *v, m0 = *m, h0 = *h, n0 = *n;
    double alpha_m = exp_linear((v0 + 40) / 10), beta_m = 4 * exp(-(v0 + 65) / 18);
    double alpha_h = 0.07 * exp(-(v0 + 65) / 20), beta_h = 1 / (1 + exp(-(v0 + 35) / 10));
    double alpha_n = 0.1 * exp_linear((v0 + 55) / 10), beta_n = 0.125 * exp(-(v0 + 65) / 80);
    double current = p->g_na * m0 * m0 * m0 * h0 * (p->e_na - v0) + p->g_k * n0 * n0 * n0 * n0 * (p->e_k - v0) +
                     p->g_leak * (p->e_leak - v0) + input;
    *v = v0 + dt * current / p->c;
    *m = m0 + dt * (alpha_m * (1 - m0) - beta_m * m0);
    *h = h0 + dt * (alpha_h * (1 - h0) - beta_h * h0);
    *n = n0 + dt * (alpha_n * (1 - n0) - beta_n * n0);
    return (v0 < 0) & (*v >= 0);
}

static inline double pulse(const Cell *p, double t) { return t >= p->delay && t < p->delay + p->duration; }

/* Returns the last voltage. */
double single(const Cell *p, double dt, long steps, double amplitude) {
    double v = p->v, m = p->m, h = p->h, n = p->n;
    for (long step = 0; step < steps; step++)
        advance(p, dt, amplitude * pulse(p, (step + 0.5) * dt), &v, &m, &h, &n);
    return v;
}

/* Adds up each cell's spikes. `cells` is a multiple of CELLS_AT_ONCE. */
void sweep(const Cell *cell, double dt, long steps, long cells, const double *restrict amplitude,
           long *restrict spikes) {
    const Cell p = *cell;
    double v[CELLS_AT_ONCE], m[CELLS_AT_ONCE], h[CELLS_AT_ONCE], n[CELLS_AT_ONCE];
    for (long first = 0; first < cells; first += CELLS_AT_ONCE) {
        for (int i = 0; i < CELLS_AT_ONCE; i++)
            v[i] = p.v, m[i] = p.m, h[i] = p.h, n[i] = p.n;
        for (long step = 0; step < steps; step++) {
            double on = pulse(&p, (step + 0.5) * dt);
            for (int i = 0; i < CELLS_AT_ONCE; i++)
                spikes[first + i] += advance(&p, dt, amplitude[first + i] * on, v + i, m + i, h + i, n + i);
        }
    }
}
