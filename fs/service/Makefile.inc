noinst_LIBRARIES += libservice.a
libservice_a_SOURCES = fs/service/requests.list fs/service/service.h
libservice_a_SOURCES += fs/service/disks.c
libservice_a_SOURCES += fs/service/upkeep.c
