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
