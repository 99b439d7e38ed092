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
tests_system_tierfs_rigged_LDFLAGS = -Wl,--wrap=clock_now_ns -Wl,--wrap=io_open

check_PROGRAMS += tests/unit/test_stripes
TESTS += tests/unit/test_stripes
tests_unit_test_stripes_SOURCES = tests/unit/test_stripes.c tests/unit/shelf.c tests/unit/shelf.h
tests_unit_test_stripes_LDADD = $(unit_libraries)

check_PROGRAMS += tests/unit/test_mirrors
TESTS += tests/unit/test_mirrors
tests_unit_test_mirrors_SOURCES = tests/unit/test_mirrors.c tests/unit/shelf.c tests/unit/shelf.h
tests_unit_test_mirrors_LDADD = $(unit_libraries)
