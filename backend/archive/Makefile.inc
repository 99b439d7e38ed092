libbackend_a_SOURCES += backend/archive/archive.h backend/archive/blob.h backend/archive/catalog.h
