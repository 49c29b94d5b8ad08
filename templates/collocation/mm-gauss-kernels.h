/* What the C file of a collocation scheme defines for the solver. `c` holds what is constant over a
 * run. */
#ifndef MM_GAUSS_KERNELS_H
#define MM_GAUSS_KERNELS_H

#include "mm-gauss-lanes.h"
#include "mm-runs.h"

static void mm_per_run(const double *params, double *c);
static mm_lanes mm_sweep(const mm_tables *tables, const double *y, const mm_lanes *offsets, mm_lanes t,
                         const double *params, const double *c, const double *weights, mm_lanes *highest);
static void mm_rates(const double *y, const double *highest, double t, const double *params, double *f,
                     double *size);
static void mm_rate_slopes(const double *y, const double *highest, double t, const double *params, double *J);
static void mm_densities(const double *y, double t, const double *params, double *psi, double *size);
static void mm_density_slopes(const double *y, double t, const double *params, double *J);

#ifdef MM_GROUP_STEPPER
static void mm_group_rates(const mm_runs *y, const mm_runs *highest, mm_runs t, const mm_runs *params,
                           const mm_runs *c, mm_runs *next);
static void mm_group_densities(const mm_runs *y, mm_runs t, const mm_runs *params, mm_runs *psi, mm_runs *size);
static void mm_group_density_slopes(const mm_runs *y, mm_runs t, const mm_runs *params, mm_runs *J);
#endif

#endif
