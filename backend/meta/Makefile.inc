libbackend_a_SOURCES += backend/meta/extent.h
