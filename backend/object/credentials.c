#include "backend/object/credentials.h"

#include <ctype.h>
#include <errno.h>
#include <pwd.h>
#include <string.h>
#include <unistd.h>

#define REGION_MAX 63
#define DEFAULT_REGION "us-east-1"

static char *copy_unless_empty(const char *text)
{
    return text && text[0] ? memory_string(text) : NULL;
}

/* Without the blanks and line ends that a file of variables may leave behind. */
static char *variable(const char *name, const char *other_name)
{
    const char *text = getenv(name);
    text = text ? text + strspn(text, " \t\r\n") : "";
    size_t length = strlen(text);
    while (length > 0 && isspace((unsigned char)text[length - 1]))
        length--;
    if (length > 0)
        return memory_format("%.*s", (int)length, text);
    return other_name ? variable(other_name, NULL) : NULL;
}

/* Moves into `found` what it lacks. */
static int merge(struct profile *found, struct profile *source, const char *where,
                 struct error *error)
{
    char **values = source->values;
    if (!found->values[PROFILE_ACCESS_KEY]) {
        if (!values[PROFILE_ACCESS_KEY] != !values[PROFILE_SECRET_KEY])
            return error_set(error, -EACCES, "%s has %s", where,
                             values[PROFILE_ACCESS_KEY]
                                 ? "AWS_ACCESS_KEY_ID but no AWS_SECRET_ACCESS_KEY"
                                 : "AWS_SECRET_ACCESS_KEY but no AWS_ACCESS_KEY_ID");
        for (size_t i = 0; i <= PROFILE_TOKEN && values[PROFILE_SECRET_KEY]; i++)
            found->values[i] = values[i] ? memory_string(values[i]) : NULL;
    }
    for (size_t i = PROFILE_REGION; i < PROFILE_FIELDS; i++) {
        if (!found->values[i])
            found->values[i] = TAKE(values[i]);
    }
    found->found |= source->found;
    if (source->unsupported)
        found->unsupported = source->unsupported;
    return 0;
}

static int merge_named_file(struct profile *found, const char *path, const char *name,
                            struct error *error)
{
    AUTO_PROFILE struct profile source = {0};
    int result = profile_load(path, name, &source, error);
    if (result < 0)
        return result == -ENOENT ? -EACCES : result; /* -ENOENT would mean a missing key. */
    TRY(merge(found, &source, path, error));
    if (!found->values[PROFILE_ACCESS_KEY])
        return error_set(error, -EACCES, "%s has no aws_access_key_id for the profile \"%s\"", path,
                         name);
    return 0;
}

static int merge_environment(struct profile *found, struct error *error)
{
    AUTO_PROFILE struct profile source = {
        .values = {
            [PROFILE_ACCESS_KEY] = variable("AWS_ACCESS_KEY_ID", NULL),
            [PROFILE_SECRET_KEY] = variable("AWS_SECRET_ACCESS_KEY", NULL),
            [PROFILE_TOKEN] = variable("AWS_SESSION_TOKEN", NULL),
            [PROFILE_REGION] = variable("AWS_REGION", "AWS_DEFAULT_REGION"),
            [PROFILE_ENDPOINT] = variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"),
            [PROFILE_CA_BUNDLE] = variable("AWS_CA_BUNDLE", NULL),
        }};
    return merge(found, &source, "the environment", error);
}

/* A service manager may set no HOME. */
static char *home_directory(void)
{
    char *home = variable("HOME", NULL);
    struct passwd entry;
    struct passwd *user = NULL;
    char space[4096];
    if (!home && getpwuid_r(geteuid(), &entry, space, sizeof space, &user) == 0 && user)
        home = copy_unless_empty(user->pw_dir);
    return home;
}

static int merge_usual_file(struct profile *found, const char *variable_name, const char *file,
                            const char *name, struct error *error)
{
    AUTO(free) char *path = variable(variable_name, NULL);
    AUTO(free) char *home = path ? NULL : home_directory();
    if (!path && !home)
        return 0;
    if (!path)
        path = memory_format("%s/.aws/%s", home, file);
    AUTO_PROFILE struct profile source = {0};
    int result = profile_load(path, name, &source, error);
    /* After su or setpriv, HOME may be another user's. */
    if (result == -ENOENT || result == -ENOTDIR ||
        (result == -EACCES && found->values[PROFILE_ACCESS_KEY]))
        return 0;
    TRY(result);
    return merge(found, &source, path, error);
}

bool credentials_is_region(const char *text)
{
    for (const char *at = text; *at; at++) {
        if (!isalnum((unsigned char)*at) && *at != '-' && *at != '_')
            return false;
    }
    return text[0] != '\0' && strlen(text) <= REGION_MAX;
}

static int check(const struct profile *found, struct error *error)
{
    static const char *const names[] = {"access key", "secret key", "session token"};
    for (size_t i = 0; i <= PROFILE_TOKEN; i++) {
        /* A secret key goes in no header, and on some servers is a password of any letters. */
        for (const char *at = found->values[i]; at && *at; at++) {
            if (i == PROFILE_SECRET_KEY ? iscntrl((unsigned char)*at) : *at <= ' ' || *at > '~')
                return error_set(error, -EACCES, "the S3 %s holds a blank or an unusual character",
                                 names[i]);
        }
    }
    if (!credentials_is_region(found->values[PROFILE_REGION]))
        return error_set(error, -EINVAL, "\"%s\" is not a region, such as " DEFAULT_REGION,
                         found->values[PROFILE_REGION]);
    const char *bundle = found->values[PROFILE_CA_BUNDLE];
    if (bundle && access(bundle, R_OK) < 0)
        return error_set(error, -EINVAL, "cannot read the CA bundle %s: %s", bundle,
                         strerror(errno));
    return 0;
}

static int explain_absence(const struct profile *found, const char *name, struct error *error)
{
    if (found->unsupported)
        return error_set(error, -EACCES,
                         "the AWS profile \"%s\" uses %s, which is not supported; give access keys",
                         name, found->unsupported);
    if (strcmp(name, "default") != 0)
        return error_set(error, -EACCES, "the AWS profile \"%s\" %s", name,
                         found->found ? "has no access keys" : "does not exist");
    return error_set(
        error, -EACCES,
        "no S3 credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put "
        "them in ~/.aws/credentials or in the file that a pool's backup.credentials names");
}

static char *profile_name(void)
{
    return variable("AWS_PROFILE", "AWS_DEFAULT_PROFILE") ?: memory_string("default");
}

int credentials_check_file(const char *path, struct error *error)
{
    AUTO(free) char *name = profile_name();
    AUTO_PROFILE struct profile found = {0};
    return merge_named_file(&found, path, name, error);
}

int credentials_find(const struct object_options *options, struct profile *found,
                     struct error *error)
{
    AUTO(free) char *name = profile_name();
    found->values[PROFILE_ENDPOINT] = copy_unless_empty(options->endpoint);
    found->values[PROFILE_REGION] = copy_unless_empty(options->region);
    if (options->credentials_file && options->credentials_file[0])
        TRY(merge_named_file(found, options->credentials_file, name, error));
    TRY(merge_environment(found, error));
    TRY(merge_usual_file(found, "AWS_SHARED_CREDENTIALS_FILE", "credentials", name, error));
    TRY(merge_usual_file(found, "AWS_CONFIG_FILE", "config", name, error));
    if (!found->values[PROFILE_ACCESS_KEY])
        return explain_absence(found, name, error);
    if (!found->values[PROFILE_REGION])
        found->values[PROFILE_REGION] = memory_string(DEFAULT_REGION);
    return check(found, error);
}
