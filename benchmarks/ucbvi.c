// The speed yardstick for planning: UCBVI on RiverSwim, one run at a time. It plans after every
// episode, from estimates that are refreshed only where a move has arrived.
//
//   gcc -O3 -march=native -ffast-math ucbvi.c -o ucbvi -lm
//   ./ucbvi RUNS EPISODES DELAY BONUS_SCALE
//
// It prints episodes a second, and then the mean return of the second half of the episodes.
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { H = 20, S = 6, A = 2, PAIRS = 16 };  // The S · A pairs of a step are padded to fill a vector.

typedef struct { int pair, next; float reward; } Move;

static struct {
    int uses[H][PAIRS], counts[H][S][PAIRS];
    float rewards[H][PAIRS], hoped[H][PAIRS], chances[H][S][PAIRS], q[H][PAIRS];
} m;
static uint64_t counter;
static float bonus;

static uint64_t draw(void) {
    uint64_t x = counter += 0x9e3779b97f4a7c15;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
}

static Move swim(int state, int right, float luck) {
    Move move = {right * (PAIRS / 2) + state, state, 0};
    if (!right) {
        move.next = state ? state - 1 : 0;
        move.reward = state ? 0 : 0.005f;
    } else if (state == 0) {
        move.next = luck >= 0.4f;
    } else if (state == S - 1) {
        move.next -= luck < 0.4f;
        move.reward = 1;
    } else {
        move.next += (luck >= 0.65f) - (luck < 0.05f);
    }
    return move;
}

static void learn(int step, const Move *move) {
    int pair = move->pair;
    float share = 1.0f / ++m.uses[step][pair];
    m.rewards[step][pair] += move->reward;
    m.counts[step][move->next][pair]++;
    m.hoped[step][pair] = m.rewards[step][pair] * share + bonus * sqrtf(share);
    for (int s = 0; s < S; s++) m.chances[step][s][pair] = m.counts[step][s][pair] * share;
}

static void plan(void) {
    float values[S] = {0};
    for (int step = H - 1; step >= 0; step--) {
        float q[PAIRS];
        memcpy(q, m.hoped[step], sizeof q);
        for (int s = 0; s < S; s++)
            for (int pair = 0; pair < PAIRS; pair++) q[pair] += m.chances[step][s][pair] * values[s];
        for (int pair = 0; pair < PAIRS; pair++) m.q[step][pair] = fminf(q[pair], H - step);
        for (int s = 0; s < S; s++) values[s] = fmaxf(m.q[step][s], m.q[step][PAIRS / 2 + s]);
    }
}

static double play(long episodes, int delay, Move (*waiting)[H]) {
    memset(&m, 0, sizeof m);
    for (int step = 0; step < H; step++)
        for (int pair = 0; pair < PAIRS; pair++) m.hoped[step][pair] = H;
    plan();
    double earned = 0;
    for (long k = 0, slot = 0; k < episodes; k++) {
        for (int step = 0, state = 0; step < H; step++) {
            uint64_t bits = draw();
            float left = m.q[step][state], right = m.q[step][PAIRS / 2 + state];
            Move move = swim(state, right == left ? bits & 1 : right > left, (bits >> 40) * 0x1p-24f);
            waiting[slot][step] = move;
            earned += k >= episodes / 2 ? move.reward : 0;
            state = move.next;
        }
        slot = slot == delay ? 0 : slot + 1;
        if (k < delay) continue;
        for (int step = 0; step < H; step++) learn(step, &waiting[slot][step]);
        plan();
    }
    return earned / (episodes - episodes / 2);
}

int main(int count, char **arguments) {
    if (count != 5) return fputs("ucbvi RUNS EPISODES DELAY BONUS_SCALE\n", stderr), 2;
    long runs = atol(arguments[1]), episodes = atol(arguments[2]);
    int delay = atoi(arguments[3]);
    bonus = atof(arguments[4]) * sqrt(H * H * H * log(4.0 * H * S * A * episodes / 0.01));
    Move (*waiting)[H] = malloc((delay + 1) * sizeof *waiting);
    double sum = 0;
    clock_t start = clock();
    for (long seed = 0; seed < runs; seed++) {
        counter = seed * 1234567891ULL + 7;
        sum += play(episodes, delay, waiting);
    }
    printf("%.0f %.4f\n", runs * episodes / ((double)(clock() - start) / CLOCKS_PER_SEC), sum / runs);
}
