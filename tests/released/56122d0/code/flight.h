/* The onboard software of study.toml with its controller pd, as jaxacs 0.1.0 generated it.
 *
 * Call flight_init once, and then flight_step every FLIGHT_PERIOD seconds, the first time at t = 0. You own every
 * struct, and the code keeps nothing of its own.
 *
 * Units are SI, with angles in radians. Vectors are x, y, z, and matrices go by rows. Quaternions are Hamilton's, of
 * unit length, in the order w, x, y, z.
 * Inertial axes have z along the Earth's axis, and x towards the March equinox.
 */
#ifndef FLIGHT_H
#define FLIGHT_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FLIGHT_PERIOD 0.1
#define FLIGHT_INTERFACE "jaxacs-flight-code 1 float64 pd b46688375daf1bc0"

/* Both are as wide, so that the next three structs have no padding on any machine. */
typedef double flight_real;
typedef int64_t flight_int;

/* Start from a copy of flight_defaults, and change any between two steps. Their bounds are not checked. Those marked
 * "init" go into the first state, and take their whole effect only at the next flight_init.
 * The nominal vehicle is a constant in the code.
 */
typedef struct {
    struct {
        flight_real quaternion[4]; /* The attitude; the identity if not given. Of unit length. */
    } reference;
    struct {
        struct {
            flight_real kp; /* N*m. Gain on the error quaternion's vector part. */
            flight_real kd; /* N*m*s/rad. Gain on the rate error. */
        } pd;
    } controllers;
} flight_parameters;

/* At the sample. Whatever is not under sensors or actuators is yours to work out. */
typedef struct {
    struct {
        struct {
            flight_real rate[3]; /* rad/s, body axes */
            flight_int fresh; /* 1 if the reading has just arrived, 0 if it is the one before */
        } gyro;
        struct {
            flight_real attitude[4]; /* quaternion from body to inertial axes */
            flight_int fresh; /* 1 if the reading has just arrived, 0 if it is the one before */
        } tracker;
    } sensors;
} flight_inputs;

/* For the period that begins at the sample. Any columns are those of trajectory.csv, for telemetry. */
typedef struct {
    struct {
        struct {
            flight_real command; /* N*m, held for the period */
        } x;
        struct {
            flight_real command; /* N*m, held for the period */
        } y;
        struct {
            flight_real command; /* N*m, held for the period */
        } z;
    } actuators;
    struct {
        flight_real attitude[4]; /* quaternion from body to inertial axes */
        flight_real rate[3]; /* rad/s, body axes */
        flight_int valid; /* 0 while it has no fix */
    } estimate;
} flight_outputs;

/* To write the functions yourself, define FLIGHT_OWN_STATE, and a flight_state before you include this file. */
#ifndef FLIGHT_OWN_STATE
typedef struct {
    int32_t sample;
    struct {
        double x[3];
        double y[3];
        double z[3];
    } allocator;
} flight_state;
#endif

/* From one reading of each sensor, taken before t = 0. */
void flight_init(flight_state *state, const flight_parameters *parameters, const flight_inputs *inputs);

void flight_step(
    flight_state *state, flight_outputs *outputs, const flight_parameters *parameters, const flight_inputs *inputs);

extern const flight_parameters flight_defaults;

/* By these two, which FLIGHT_SIGN defines, jaxacs knows that a library fits a scenario. */
extern const char flight_interface[];
extern const uint32_t flight_sizes[4];
#define FLIGHT_SIGN \
    const char flight_interface[] = FLIGHT_INTERFACE; \
    const uint32_t flight_sizes[4] = { \
        sizeof(flight_state), sizeof(flight_parameters), sizeof(flight_inputs), sizeof(flight_outputs)}

#ifdef __cplusplus
}
#endif

#endif
