libbackend_a_SOURCES += backend/upkeep/background.c backend/upkeep/background.h
libbackend_a_SOURCES += backend/upkeep/disks.c backend/upkeep/disks.h
libbackend_a_SOURCES += backend/upkeep/fsck.c
libbackend_a_SOURCES += backend/upkeep/health.c
libbackend_a_SOURCES += backend/upkeep/tasks.c backend/upkeep/tasks.h
libbackend_a_SOURCES += backend/upkeep/upkeep.c backend/upkeep/upkeep.h

libbackend_a_SOURCES += backend/upkeep/adaptive/adaptive.c backend/upkeep/adaptive/adaptive.h
libbackend_a_SOURCES += backend/upkeep/adaptive/grouping.c backend/upkeep/adaptive/grouping.h
libbackend_a_SOURCES += backend/upkeep/adaptive/migration.c backend/upkeep/adaptive/migration.h
libbackend_a_SOURCES += backend/upkeep/adaptive/rates.c backend/upkeep/adaptive/rates.h
libbackend_a_SOURCES += backend/upkeep/adaptive/transition.c

libbackend_a_SOURCES += backend/upkeep/classes/classes.c backend/upkeep/classes/classes.h
libbackend_a_SOURCES += backend/upkeep/classes/cold.c
libbackend_a_SOURCES += backend/upkeep/classes/heat.c backend/upkeep/classes/heat.h
libbackend_a_SOURCES += backend/upkeep/classes/media.c backend/upkeep/classes/media.h
libbackend_a_SOURCES += backend/upkeep/classes/period.c
libbackend_a_SOURCES += backend/upkeep/classes/rank.c backend/upkeep/classes/rank.h
libbackend_a_SOURCES += backend/upkeep/classes/sort.c

libbackend_a_SOURCES += backend/upkeep/jobs/backup_throttle.c backend/upkeep/jobs/backup_throttle.h
libbackend_a_SOURCES += backend/upkeep/jobs/disk_list.c backend/upkeep/jobs/disk_list.h
libbackend_a_SOURCES += backend/upkeep/jobs/job.c backend/upkeep/jobs/job.h
libbackend_a_SOURCES += backend/upkeep/jobs/move.c backend/upkeep/jobs/move.h
libbackend_a_SOURCES += backend/upkeep/jobs/scheduler.c backend/upkeep/jobs/scheduler.h
libbackend_a_SOURCES += backend/upkeep/jobs/tally.c backend/upkeep/jobs/tally.h
libbackend_a_SOURCES += backend/upkeep/jobs/throttle.c backend/upkeep/jobs/throttle.h
libbackend_a_SOURCES += backend/upkeep/jobs/walk.c backend/upkeep/jobs/walk.h

libbackend_a_SOURCES += backend/upkeep/safety/exposure.c backend/upkeep/safety/exposure.h
libbackend_a_SOURCES += backend/upkeep/safety/facts.c backend/upkeep/safety/facts.h
libbackend_a_SOURCES += backend/upkeep/safety/repair.c
libbackend_a_SOURCES += backend/upkeep/safety/repair_lazy.c
libbackend_a_SOURCES += backend/upkeep/safety/repair_stripe.c backend/upkeep/safety/repair_stripe.h
libbackend_a_SOURCES += backend/upkeep/safety/retire.c
libbackend_a_SOURCES += backend/upkeep/safety/safety.c backend/upkeep/safety/safety.h
libbackend_a_SOURCES += backend/upkeep/safety/scrub.c backend/upkeep/safety/scrub.h
libbackend_a_SOURCES += backend/upkeep/safety/smart.h
libbackend_a_SOURCES += backend/upkeep/safety/smart_device.c
libbackend_a_SOURCES += backend/upkeep/safety/smart_parse.c
libbackend_a_SOURCES += backend/upkeep/safety/sweep.c
libbackend_a_SOURCES += backend/upkeep/safety/verify.c backend/upkeep/safety/verify.h

libbackend_a_SOURCES += backend/upkeep/space/balance.c backend/upkeep/space/balance.h
libbackend_a_SOURCES += backend/upkeep/space/compact.c
libbackend_a_SOURCES += backend/upkeep/space/compactor.h
libbackend_a_SOURCES += backend/upkeep/space/defragment.c
