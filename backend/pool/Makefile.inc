libbackend_a_SOURCES += backend/pool/pool.h backend/pool/members.h backend/pool/stripes.h
libbackend_a_SOURCES += backend/pool/locate.c backend/pool/locate.h
