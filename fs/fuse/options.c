#include "fs/fuse/options.h"

#include <errno.h>
#include <fnmatch.h>
#include <string.h>
#include <unistd.h>

#include "backend/base/bytes.h"
#include "backend/base/text.h"

/* The kernel refuses a source of 4096 bytes, and getmntent() truncates a whole line there. */
#define SOURCE_BYTES_MAX 2048

/* For libfuse and the kernel. Of two that disagree, the later wins. */
static const char *const passed_on[] = {
    "suid",  "nosuid",  "dev",   "nodev",     "exec",        "noexec",       "sync",
    "async", "dirsync", "debug", "context=*", "fscontext=*", "defcontext=*", "rootcontext=*",
};

/* Meant for mount(8) and systemd, true anyway, or about access times, which reads never change. */
static const char *const ignored[] = {
    "",
    "defaults",
    "auto",
    "noauto",
    "nofail",
    "_netdev",
    "user",
    "user=*",
    "user_id=*",
    "group_id=*",
    "users",
    "nouser",
    "owner",
    "group",
    "[xX]-*",
    "comment=*",
    "acl",
    "user_xattr",
    "default_permissions",
    "atime",
    "noatime",
    "diratime",
    "nodiratime",
    "relatime",
    "norelatime",
    "lazytime",
    "nolazytime",
    "strictatime",
    "nostrictatime",
};

struct choices {
    bool read_only;
    const char *sharing; /* who besides the owner may enter; NULL for nobody */
    struct buffer passed;
};

static bool is_among(const char *option, const char *const *patterns, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (fnmatch(patterns[i], option, 0) == 0)
            return true;
    return false;
}

/* libfuse splits its options at commas that have no backslash before them. */
static void put_escaped(struct buffer *word, const char *text)
{
    for (; *text; text++)
        buffer_printf(word, "%s%c", strchr(",\\", *text) ? "\\" : "", *text);
}

/* The first disks of a long list still name the pool. */
static char *shown_source(const char *source)
{
    size_t length = strlen(source);
    if (length > SOURCE_BYTES_MAX) {
        const char *colon = memrchr(source, ':', SOURCE_BYTES_MAX);
        length = colon && !strstr(source, "://") ? (size_t)(colon - source) : SOURCE_BYTES_MAX;
    }
    return memory_format("%.*s", (int)length, source);
}

static int refuse(const char *option, struct error *error)
{
    AUTO(free) char *shown = text_printable(option);
    struct text_guess guess = {.typed = option};
    text_consider(&guess, "allow_other");
    text_consider(&guess, "allow_root");
    for (size_t i = 0; i < COUNT_OF(passed_on); i++)
        text_consider(&guess, passed_on[i]);
    for (size_t i = 0; i < COUNT_OF(ignored); i++)
        if (ignored[i][0] && !strchr(ignored[i], '*'))
            text_consider(&guess, ignored[i]);
    if (guess.nearest)
        return error_set(error, -EINVAL, "unknown mount option '%s'; did you mean '%s'?", shown,
                         guess.nearest);
    return error_set(error, -EINVAL, "unknown mount option '%s'; tierfs(8) lists them", shown);
}

static int choose(struct choices *choices, const char *option, struct error *error)
{
    if (strcmp(option, "ro") == 0 || strcmp(option, "rw") == 0) {
        choices->read_only = strcmp(option, "ro") == 0;
    } else if (strcmp(option, "allow_other") == 0) {
        choices->sharing = "allow_other";
    } else if (strcmp(option, "allow_root") == 0) {
        choices->sharing = "allow_root";
    } else if (strcmp(option, "noallow_other") == 0) {
        choices->sharing = NULL;
    } else if (is_among(option, passed_on, COUNT_OF(passed_on))) {
        buffer_printf(&choices->passed, ",");
        put_escaped(&choices->passed, option);
    } else if (!is_among(option, ignored, COUNT_OF(ignored))) {
        return refuse(option, error);
    }
    return 0;
}

/* An SELinux context may hold commas, and is then in double quotes. */
static size_t option_length(const char *text)
{
    bool quoted = false;
    size_t length = 0;
    for (; text[length] && (quoted || text[length] != ','); length++)
        quoted ^= text[length] == '"';
    return length;
}

static int choose_all(struct choices *choices, const char *options, struct error *error)
{
    for (const char *at = options; at && *at;) {
        size_t length = option_length(at);
        AUTO(free) char *option = memory_format("%.*s", (int)length, at);
        TRY(choose(choices, option, error));
        at += length + (at[length] == ',');
    }
    return 0;
}

int session_check_options(const char *options, bool *read_only, struct error *error)
{
    struct choices choices = {0};
    int result = choose_all(&choices, options, error);
    buffer_free(&choices.passed);
    *read_only = choices.read_only;
    return result;
}

int options_for_libfuse(const struct session_config *config, char **word, struct error *error)
{
    bool root = geteuid() == 0;
    struct choices choices = {.sharing = root ? "allow_other" : NULL};
    buffer_printf(&choices.passed, "-odefault_permissions,noatime,subtype=" SESSION_SUBTYPE "%s",
                  root && config->trusted ? ",suid,dev" : "");
    int result = choose_all(&choices, config->options, error);
    AUTO_BUFFER struct buffer all = choices.passed;
    TRY(result);

    if (choices.sharing)
        buffer_printf(&all, ",%s", choices.sharing);
    buffer_printf(&all, ",%s,fsname=", config->read_only || choices.read_only ? "ro" : "rw");
    AUTO(free) char *source = shown_source(config->source);
    put_escaped(&all, source);
    *word = (char *)TAKE(all.data);
    return 0;
}
