/* Reads one profile from an AWS credentials or config file, NAME=VALUE lines or a CSV of keys. */
#ifndef TIERFS_OBJECT_PROFILE_H
#define TIERFS_OBJECT_PROFILE_H

#include "backend/base/memory.h"

enum profile_field {
    PROFILE_ACCESS_KEY,
    PROFILE_SECRET_KEY,
    PROFILE_TOKEN,
    PROFILE_REGION,
    PROFILE_ENDPOINT,
    PROFILE_CA_BUNDLE,
    PROFILE_SERVICES, /* the section that holds the endpoint */
    PROFILE_FIELDS,
};

/* Starts as {0}. A value is NULL or not empty. */
struct profile {
    char *values[PROFILE_FIELDS];
    bool found;              /* the file has the section */
    const char *unsupported; /* a way of signing in that it asks for and that we lack */
};

/* Wipes the values, too. */
void profile_free(struct profile *profile);
#define AUTO_PROFILE __attribute__((cleanup(profile_free)))

/*
 * Takes the settings of [NAME] or [profile NAME], and those before any section. The file may be
 * UTF-8 or UTF-16. -ENOENT if it does not exist. No message quotes its contents.
 */
int profile_load(const char *path, const char *name, struct profile *profile, struct error *error);

#endif
