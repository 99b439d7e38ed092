/* When disks should change scheme: what their curve says of the days ahead. */
#ifndef TIERFS_MODEL_LIVE_OUTLOOK_H
#define TIERFS_MODEL_LIVE_OUTLOOK_H

#include "backend/model/live/fleet.h"

/* The worst over some days. All are INFINITY if the evidence does not cover them. */
struct outlook {
    double lower;
    double rate;
    double upper;
};

/*
 * Reads the curve where older disks have already been. Past its end only a batch has an outlook,
 * by the curve's slope: a batch is its own evidence, and shows any rise as it begins.
 */
struct outlook outlook_over(const struct cohort *cohort, bool batch, double today, double days);

/* The rate that a scheme must be viable at for the cohort to stay in it: the early warning. */
double outlook_to_stay(const struct policy *policy, const struct cohort *cohort, bool batch,
                       double today);

/*
 * The same for entering one. It is higher, so that chance does not send disks back and forth, and
 * covers a stay long enough for the move to be worth its I/O.
 */
double outlook_to_enter(const struct policy *policy, const struct cohort *cohort, bool batch,
                        double today);

/*
 * The same for entering a cheaper one, which the past year must bear out too. INFINITY for
 * canaries, in infancy, and until the last transition's I/O has averaged out.
 */
double outlook_to_go_down(const struct policy *policy, const struct cohort *cohort, bool batch,
                          double today);

#endif
