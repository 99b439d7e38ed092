libbackend_a_SOURCES += backend/model/copyset.c backend/model/copyset_greedy.c backend/model/copyset.h
libbackend_a_SOURCES += backend/model/scheme.c backend/model/scheme.h
