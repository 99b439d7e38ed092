check_PROGRAMS += tests/unit/test_copyset
TESTS += tests/unit/test_copyset
tests_unit_test_copyset_LDADD = $(unit_libraries)
