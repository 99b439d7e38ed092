libbackend_a_SOURCES += backend/meta/extent.h
libbackend_a_SOURCES += backend/meta/fragments.c backend/meta/fragments.h
