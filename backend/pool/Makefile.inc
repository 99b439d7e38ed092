libbackend_a_SOURCES += backend/pool/pool.h backend/pool/members.h backend/pool/stripes.h
