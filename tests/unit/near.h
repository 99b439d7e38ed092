/* Include after cmocka.h. */
#ifndef TIERFS_TESTS_NEAR_H
#define TIERFS_TESTS_NEAR_H

#include <math.h>

/* `tolerance` is a share of `expected`. NAN is near nothing. */
#define assert_near(actual, expected, tolerance)                                                   \
    do {                                                                                           \
        double actual_ = (actual);                                                                 \
        double expected_ = (expected);                                                             \
        if (!(fabs(actual_ - expected_) <= (tolerance)*fabs(expected_)))                           \
            fail_msg("%s is %g, not %g", #actual, actual_, expected_);                             \
    } while (0)

#endif
