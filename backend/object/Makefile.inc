libbackend_a_SOURCES += backend/object/object.h
