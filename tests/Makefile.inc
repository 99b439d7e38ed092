check_PROGRAMS += tests/unit/test_copyset
TESTS += tests/unit/test_copyset
tests_unit_test_copyset_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_evidence
TESTS += tests/unit/test_evidence
tests_unit_test_evidence_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_pacemaker
TESTS += tests/unit/test_pacemaker
tests_unit_test_pacemaker_LDADD = $(unit_libraries)

check_PROGRAMS += tests/unit/test_fuse_session
TESTS += tests/unit/test_fuse_session
tests_unit_test_fuse_session_LDADD = libsession.a $(FUSE_LIBS) $(unit_libraries)
check_PROGRAMS += tests/unit/test_typed
TESTS += tests/unit/test_typed
tests_unit_test_typed_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_wire
TESTS += tests/unit/test_wire
tests_unit_test_wire_LDADD = $(unit_libraries)
EXTRA_DIST += tests/unit/near.h
check_PROGRAMS += tests/unit/test_model_figures tests/unit/test_model_simulation
TESTS += tests/unit/test_model_figures tests/unit/test_model_simulation
tests_unit_test_model_figures_LDADD = $(unit_libraries)
tests_unit_test_model_simulation_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_object
TESTS += tests/unit/test_object
tests_unit_test_object_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_s3
TESTS += tests/unit/test_s3
tests_unit_test_s3_LDADD = $(unit_libraries)
check_PROGRAMS += tests/system/tierfs-rigged
tests_system_tierfs_rigged_SOURCES = $(tierfs_SOURCES) tests/system/rig.c
tests_system_tierfs_rigged_LDADD = $(tierfs_LDADD)
tests_system_tierfs_rigged_LDFLAGS = -Wl,--wrap=clock_now_ns,--wrap=io_open,--wrap=io_read,--wrap=io_write -Wl,--wrap=getpagesize
# A mount starts the tierd that is beside it.
EXTRA_tests_system_tierfs_rigged_DEPENDENCIES = tests/system/tierd
check_PROGRAMS += tests/system/tierd
tests_system_tierd_SOURCES = $(tierd_tierd_SOURCES) tests/system/rig.c
tests_system_tierd_LDADD = $(tierd_tierd_LDADD)
tests_system_tierd_LDFLAGS = $(tests_system_tierfs_rigged_LDFLAGS)

check_PROGRAMS += tests/unit/test_stripes
TESTS += tests/unit/test_stripes
tests_unit_test_stripes_SOURCES = tests/unit/test_stripes.c tests/unit/shelf.c tests/unit/shelf.h
tests_unit_test_stripes_LDADD = $(unit_libraries)

check_PROGRAMS += tests/unit/test_mirrors
TESTS += tests/unit/test_mirrors
tests_unit_test_mirrors_SOURCES = tests/unit/test_mirrors.c tests/unit/shelf.c tests/unit/shelf.h
tests_unit_test_mirrors_LDADD = $(unit_libraries)

check_PROGRAMS += tests/unit/test_setbacks
TESTS += tests/unit/test_setbacks
tests_unit_test_setbacks_SOURCES = tests/unit/test_setbacks.c tests/unit/shelf.c tests/unit/shelf.h
tests_unit_test_setbacks_LDADD = $(unit_libraries)
tests_unit_test_setbacks_LDFLAGS = -Wl,--wrap=io_allocate,--wrap=io_read,--wrap=io_space \
	-Wl,--wrap=clock_monotonic_ns

check_PROGRAMS += tests/unit/test_resume
TESTS += tests/unit/test_resume
tests_unit_test_resume_SOURCES = tests/unit/test_resume.c tests/unit/shelf.c tests/unit/shelf.h
tests_unit_test_resume_LDADD = $(unit_libraries)
tests_unit_test_resume_LDFLAGS = -Wl,--wrap=io_open,--wrap=io_read,--wrap=io_write

volume_rig = tests/unit/volume_rig.c tests/unit/volume_rig.h
check_PROGRAMS += tests/unit/test_volume_files
TESTS += tests/unit/test_volume_files
tests_unit_test_volume_files_SOURCES = tests/unit/test_volume_files.c $(volume_rig)
tests_unit_test_volume_files_LDADD = $(unit_libraries)
tests_unit_test_volume_files_LDFLAGS = -Wl,--wrap=pool_prepare,--wrap=store_resume
check_PROGRAMS += tests/unit/test_volume_model
TESTS += tests/unit/test_volume_model
tests_unit_test_volume_model_SOURCES = tests/unit/test_volume_model.c $(volume_rig)
tests_unit_test_volume_model_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_volume_moves
TESTS += tests/unit/test_volume_moves
tests_unit_test_volume_moves_SOURCES = tests/unit/test_volume_moves.c $(volume_rig)
tests_unit_test_volume_moves_LDADD = $(unit_libraries)
tests_unit_test_volume_moves_LDFLAGS = -Wl,--wrap=pool_verify,--wrap=io_write
check_PROGRAMS += tests/unit/test_volume_check
TESTS += tests/unit/test_volume_check
tests_unit_test_volume_check_SOURCES = tests/unit/test_volume_check.c $(volume_rig)
tests_unit_test_volume_check_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_volume_rescue
TESTS += tests/unit/test_volume_rescue
tests_unit_test_volume_rescue_SOURCES = tests/unit/test_volume_rescue.c $(volume_rig)
tests_unit_test_volume_rescue_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_volume_space
TESTS += tests/unit/test_volume_space
tests_unit_test_volume_space_SOURCES = tests/unit/test_volume_space.c $(volume_rig)
tests_unit_test_volume_space_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_volume_commits
TESTS += tests/unit/test_volume_commits
tests_unit_test_volume_commits_SOURCES = tests/unit/test_volume_commits.c $(volume_rig)
tests_unit_test_volume_commits_LDADD = $(unit_libraries)
tests_unit_test_volume_commits_LDFLAGS = -Wl,--wrap=pool_sync,--wrap=store_persist
check_PROGRAMS += tests/unit/test_volume_views
TESTS += tests/unit/test_volume_views
tests_unit_test_volume_views_SOURCES = tests/unit/test_volume_views.c $(volume_rig)
tests_unit_test_volume_views_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_archive
TESTS += tests/unit/test_archive
tests_unit_test_archive_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_time
TESTS += tests/unit/test_time
tests_unit_test_time_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_heat
TESTS += tests/unit/test_heat
tests_unit_test_heat_SOURCES = tests/unit/test_heat.c $(volume_rig)
tests_unit_test_heat_LDADD = $(unit_libraries)
tests_unit_test_heat_LDFLAGS = -Wl,--wrap=clock_now_ns

upkeep_rig = tests/unit/upkeep_rig.c tests/unit/upkeep_rig.h
check_PROGRAMS += tests/unit/test_upkeep
TESTS += tests/unit/test_upkeep
tests_unit_test_upkeep_SOURCES = tests/unit/test_upkeep.c $(upkeep_rig)
tests_unit_test_upkeep_LDADD = $(unit_libraries)
tests_unit_test_upkeep_LDFLAGS = -Wl,--wrap=clock_now_ns,--wrap=pool_move,--wrap=thread_start \
	-Wl,--wrap=volume_commit_state
check_PROGRAMS += tests/unit/test_faults
TESTS += tests/unit/test_faults
tests_unit_test_faults_SOURCES = tests/unit/test_faults.c $(upkeep_rig)
tests_unit_test_faults_SOURCES += tests/unit/io_faults.c tests/unit/io_faults.h
tests_unit_test_faults_LDADD = $(unit_libraries)
tests_unit_test_faults_LDFLAGS = -Wl,--wrap=io_open,--wrap=io_read,--wrap=io_write,--wrap=io_sync \
	-Wl,--wrap=io_allocate,--wrap=io_truncate,--wrap=io_mkdir,--wrap=io_rename \
	-Wl,--wrap=io_unlink,--wrap=io_space
check_PROGRAMS += tests/bench/many_blobs
check_PROGRAMS += tests/unit/test_migration
TESTS += tests/unit/test_migration
tests_unit_test_migration_LDADD = $(unit_libraries)

check_PROGRAMS += tests/unit/test_buffer_pool
TESTS += tests/unit/test_buffer_pool
tests_unit_test_buffer_pool_LDADD = $(unit_libraries)
check_PROGRAMS += tests/unit/test_drive_queue
TESTS += tests/unit/test_drive_queue
tests_unit_test_drive_queue_LDADD = $(unit_libraries)

check_PROGRAMS += tests/unit/test_http
TESTS += tests/unit/test_http
tests_unit_test_http_LDADD = $(unit_libraries)
tests_unit_test_http_LDFLAGS = -Wl,--wrap=clock_monotonic_ns

# With a thread.c of its own, so that the locks are checked however the rest was configured.
check_PROGRAMS += tests/unit/test_threads
TESTS += tests/unit/test_threads
tests_unit_test_threads_SOURCES = tests/unit/test_threads.c backend/base/thread.c
tests_unit_test_threads_CPPFLAGS = $(AM_CPPFLAGS) -DTIERFS_CHECK_LOCKS
tests_unit_test_threads_LDADD = $(unit_libraries)
