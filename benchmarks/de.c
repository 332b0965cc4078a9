/* A yardstick only: DE rand/1/bin through release windows, for systems without spill or losses.
   Arrays are [reservoir][period], upstream first. Members are the inner axis, so loops vectorise. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define P 100
#define PADDED 104 /* whole vectors */
#define EACH for (int p = 0; p < P; p++)
#define LANES for (int p = 0; p < PADDED; p++)
typedef double Members[PADDED] __attribute__((aligned(64)));
typedef struct {
    int64_t dams, periods, *below;
    /* ends: initial, least and most final storage. level: four coefficients, less the tailwater. */
    double *inflow, *smin, *smax, *rmin, *rmax, *benefit, *yield, *level, *ends;
} System;

static inline double clip(double x, double low, double high) {
    x = x < low ? low : x;
    return x > high ? high : x;
}

static inline uint64_t mix(uint64_t z) { /* SplitMix64 */
    z *= 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
}

static inline int pick(uint64_t counter, uint64_t count) { return (mix(counter) >> 32) * count >> 32; }

static void evaluate(const System *s, const double *x, double *cost, Members *restrict work) {
    const int T = s->periods, D = s->dams * T;
    Members *u = work, *q = u + D, *low = q + D + T, *high = low + T;
    Members total = {0}, broken = {0}, a, b, storage;
    for (int d = 0; d < D; d++) {
        const double inflow = s->inflow[d];
        EACH u[d][p] = x[p * D + d];
        LANES q[d][p] = inflow;
    }
    for (int n = 0; n < s->dams; n++) {
        const double *ends = s->ends + 3 * n, *c = s->level + 4 * n;
        const double c0 = c[0], c1 = c[1], c2 = c[2], c3 = c[3];
        LANES a[p] = ends[1], b[p] = ends[2], storage[p] = ends[0];
        for (int t = T - 1; t >= 0; t--) {
            const int d = n * T + t;
            const double smin = s->smin[d], smax = s->smax[d], rmin = s->rmin[d], rmax = s->rmax[d];
#pragma GCC ivdep
            LANES {
                low[t][p] = clip(a[p], smin, smax), high[t][p] = clip(b[p], smin, smax);
                a[p] = low[t][p] - q[d][p] + rmin, b[p] = high[t][p] - q[d][p] + rmax;
            }
        }
        for (int t = 0; t < T; t++) {
            const int d = n * T + t, e = (s->below[n] < 0 ? s->dams : s->below[n]) * T + t;
            const double smin = s->smin[d], smax = s->smax[d], rmin = s->rmin[d], rmax = s->rmax[d];
            const double benefit = s->benefit[d], yield = s->yield[d];
#pragma GCC ivdep
            LANES {
                double start = storage[p], water = start + q[d][p];
                double least = clip(water - high[t][p], rmin, rmax);
                double release = least + u[d][p] * (clip(water - low[t][p], rmin, rmax) - least);
                double end = water - release, miss = end - clip(end, smin, smax);
                a[p] = start, b[p] = release, storage[p] = end, q[e][p] += release;
                total[p] -= benefit * release, broken[p] += miss * miss;
            }
            if (yield > 0) LANES {
                double i = a[p], j = storage[p];
                double head = c0 + (i * (c1 + i * (c2 + i * c3)) + j * (c1 + j * (c2 + j * c3))) / 2;
                total[p] += 1 - clip(yield * head * b[p], 0, 1);
            }
        }
        EACH {
            double miss = storage[p] - clip(storage[p], ends[1], ends[2]);
            broken[p] += miss * miss;
        }
    }
    EACH cost[p] = broken[p] > 1e-18 ? 1e9 * (1 + broken[p]) : total[p];
}

double search(const System *s, int64_t generations, uint64_t seed) {
    const int D = s->dams * s->periods;
    double *x = malloc(P * D * 8), *trial = malloc(P * D * 8), cost[P], tried[P], best = 1e300;
    const size_t bytes = (2 * D + 3 * s->periods) * sizeof(Members);
    Members *work = memset(aligned_alloc(64, bytes), 0, bytes);
    uint64_t counter = mix(seed + 1), *bits = malloc(D + 8);
    int64_t crossed[D]; /* as wide as a double, or the loop below would need 64 lanes */
    for (int k = 0; k < P * D; k++) x[k] = (mix(counter++) >> 11) * 0x1p-53;
    evaluate(s, x, cost, work);
    while (generations--) {
        EACH {
            int i, j, k;
            do i = pick(counter++, P); while (i == p);
            do j = pick(counter++, P); while (j == p || j == i);
            do k = pick(counter++, P); while (k == p || k == i || k == j);
            for (int w = 0; w < (D + 7) / 8; w++) bits[w] = mix(counter++);
            uint8_t *chance = (uint8_t *)bits;
            chance[pick(counter++, D)] = 0;
            for (int d = 0; d < D; d++) crossed[d] = chance[d] < 230;
#pragma GCC ivdep
            for (int d = 0; d < D; d++) {
                double mutant = clip(x[i * D + d] + 0.5 * (x[j * D + d] - x[k * D + d]), 0, 1);
                double parent = x[p * D + d];
                trial[p * D + d] = crossed[d] ? mutant : parent;
            }
        }
        evaluate(s, trial, tried, work);
        EACH if (tried[p] <= cost[p]) cost[p] = tried[p], memcpy(x + p * D, trial + p * D, D * 8);
    }
    EACH if (cost[p] < best) best = cost[p];
    free(x), free(trial), free(work), free(bits);
    return best;
}
