noinst_LIBRARIES += libservice.a
libservice_a_SOURCES = fs/service/requests.list fs/service/service.h
