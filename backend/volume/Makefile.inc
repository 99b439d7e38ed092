libbackend_a_SOURCES += backend/volume/files.h
libbackend_a_SOURCES += backend/volume/import.h
libbackend_a_SOURCES += backend/volume/maintain.h
libbackend_a_SOURCES += backend/volume/view.h
libbackend_a_SOURCES += backend/volume/volume.h
