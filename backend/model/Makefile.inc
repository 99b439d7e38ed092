libbackend_a_SOURCES += backend/model/scheme.c backend/model/scheme.h
