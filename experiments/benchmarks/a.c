/* Benchmark A by hand, with the same metrics: the limit that a simulator on this core could reach.
   It knows that the actuators lie on the body axes and that the reference is the identity. */
#include <math.h>

#define LANES 32
#define STEPS 2000
#define H 0.1
#define EACH_LANE _Pragma("omp simd") for (int l = 0; l < LANES; l++)
#define INLINE static inline __attribute__((always_inline))

typedef struct { double w, x, y, z, p, q, r; } State;
typedef struct { double xx, xy, xz, yy, yz, zz; } Symmetric;

INLINE double clip(double u) { return fmin(fmax(u, -1), 1); }

INLINE State along(State s, double h, State d) {
    return (State){s.w + h * d.w, s.x + h * d.x, s.y + h * d.y, s.z + h * d.z, s.p + h * d.p, s.q + h * d.q, s.r + h * d.r};
}

INLINE State slope(State s, Symmetric j, Symmetric i, double tx, double ty, double tz) {
    double hx = j.xx * s.p + j.xy * s.q + j.xz * s.r, hy = j.xy * s.p + j.yy * s.q + j.yz * s.r;
    double hz = j.xz * s.p + j.yz * s.q + j.zz * s.r, p = s.p / 2, q = s.q / 2, r = s.r / 2;
    tx += hy * s.r - hz * s.q, ty += hz * s.p - hx * s.r, tz += hx * s.q - hy * s.p;
    return (State){-s.x * p - s.y * q - s.z * r, s.w * p + s.y * r - s.z * q, s.w * q + s.z * p - s.x * r,
                   s.w * r + s.x * q - s.y * p, i.xx * tx + i.xy * ty + i.xz * tz, i.xy * tx + i.yy * ty + i.yz * tz,
                   i.xz * tx + i.yz * ty + i.zz * tz};
}

/* Inputs by block: six entries of J, six of its inverse, then the effectiveness. Outputs by block: ise, iae, itae,
   the last and the largest |e|², the settling time and the effort. */
void fly(long blocks, const double (*restrict inputs)[13][LANES], double (*restrict outputs)[7][LANES]) {
    const double band = pow(sin(M_PI / 360), 2);
    for (long b = 0; b < blocks; b++) {
        const double(*in)[LANES] = inputs[b];
        double s[7][LANES], m[7][LANES] = {0};
        for (int c = 0; c < 7; c++) EACH_LANE s[c][l] = c < 4 ? 0.5 : 0;
        for (int k = 0; k <= STEPS; k++) {
            const double weight = k == 0 || k == STEPS ? H / 2 : H, held = k < STEPS ? H : 0, faulty = k >= 750;
            EACH_LANE {
                State y = {s[0][l], s[1][l], s[2][l], s[3][l], s[4][l], s[5][l], s[6][l]};
                Symmetric j = {in[0][l], in[1][l], in[2][l], in[3][l], in[4][l], in[5][l]};
                Symmetric i = {in[6][l], in[7][l], in[8][l], in[9][l], in[10][l], in[11][l]};
                double kp = y.w < 0 ? 4 : -4, e2 = y.x * y.x + y.y * y.y + y.z * y.z, e = sqrt(e2);
                double ux = clip(kp * y.x - 5 * y.p) * (1 + faulty * (in[12][l] - 1));
                double uy = clip(kp * y.y - 5 * y.q), uz = clip(kp * y.z - 5 * y.r);
                m[0][l] += weight * e2, m[1][l] += weight * e, m[2][l] += weight * (k * H) * e;
                m[3][l] = e2, m[4][l] = fmax(m[4][l], e2), m[5][l] = e2 > band ? (k + 1) * H : m[5][l];
                m[6][l] += held * (ux * ux + uy * uy + uz * uz);
                ux += 0.01, uy += 0.01, uz += 0.01;
                State k1 = slope(y, j, i, ux, uy, uz), k2 = slope(along(y, H / 2, k1), j, i, ux, uy, uz);
                State k3 = slope(along(y, H / 2, k2), j, i, ux, uy, uz), k4 = slope(along(y, H, k3), j, i, ux, uy, uz);
                y = along(along(along(along(y, H / 6, k1), H / 3, k2), H / 3, k3), H / 6, k4);
                double unit = 1.5 - 0.5 * (y.w * y.w + y.x * y.x + y.y * y.y + y.z * y.z);
                s[0][l] = y.w * unit, s[1][l] = y.x * unit, s[2][l] = y.y * unit, s[3][l] = y.z * unit;
                s[4][l] = y.p, s[5][l] = y.q, s[6][l] = y.r;
            }
        }
        for (int c = 0; c < 7; c++) EACH_LANE outputs[b][c][l] = m[c][l];
    }
}
