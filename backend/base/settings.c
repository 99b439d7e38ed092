#include "backend/base/settings.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

#include "backend/base/settings_table.h"
#include "backend/base/text.h"
#include "backend/base/thread.h"
#include "backend/base/units.h"

struct value {
    char *text;
    int64_t integer;
    double real;
};

struct settings {
    struct mutex mutex;
    struct value *values; /* in the order of the table */
};

static const struct setting *find(const char *name)
{
    for (const struct setting *setting = settings_table; setting->name; setting++)
        if (strcmp(setting->name, name) == 0)
            return setting;
    return NULL;
}

bool settings_is_portable(const char *name)
{
    const struct setting *setting = find(name);
    return setting && !setting->local;
}

/* The place of `word` in a list joined by ", ", or -1. */
static int place_among(const char *list, const char *word)
{
    for (int place = 0; *list; place++) {
        size_t length = strcspn(list, ",");
        if (length == strlen(word) && strncmp(list, word, length) == 0)
            return place;
        list += length + strspn(list + length, ", ");
    }
    return -1;
}

static int parse_rate(const struct setting *setting, const char *text, int64_t *integer,
                      struct error *error)
{
    double rate;
    TRY(units_parse_rate(text, &rate, error));
    *integer = (int64_t)rate;
    if (*integer < setting->least && !(rate == 0 && setting->can_be_off))
        return error_set(error, -EINVAL, "'%s' is less than %s/s", text,
                         units_size(setting->least).text);
    return 0;
}

static int parse_duration(const struct setting *setting, const char *text, int64_t *integer,
                          struct error *error)
{
    TRY(units_parse_duration(text, integer, error));
    if (*integer < setting->least && !(*integer == 0 && setting->can_be_off))
        return error_set(error, -EINVAL, "'%s' is less than %s", text,
                         units_duration(setting->least).text);
    return 0;
}

static int parse(const struct setting *setting, const char *text, struct value *value,
                 struct error *error)
{
    if (setting->can_be_off && strcmp(text, "off") == 0)
        return 0;
    switch (setting->type) {
    case SETTING_COUNT:
        return units_parse_count(text, setting->least, setting->most, (uint64_t *)&value->integer,
                                 error);
    case SETTING_RATE:
        return parse_rate(setting, text, &value->integer, error);
    case SETTING_DURATION:
        return parse_duration(setting, text, &value->integer, error);
    case SETTING_SHARE:
        return units_parse_share(text, &value->real, error);
    case SETTING_CHOICE:
        value->integer = place_among(setting->choices, text);
        if (value->integer < 0)
            return error_set(error, -EINVAL, "'%s' is not one of: %s", text, setting->choices);
        return 0;
    case SETTING_PATH:
        if (*text && *text != '/')
            return error_set(error, -EINVAL, "'%s' is not an absolute path", text);
        return 0;
    case SETTING_TEXT:
        break;
    }
    return 0;
}

int settings_known(const char *name, struct error *error)
{
    if (find(name))
        return 0;
    struct text_guess guess = {.typed = name};
    for (const struct setting *setting = settings_table; setting->name; setting++)
        text_consider(&guess, setting->name);
    /* The group may have been left out, as in "interval". */
    struct text_guess ending = {.typed = name};
    const char *whole = NULL;
    for (const struct setting *setting = settings_table; setting->name; setting++) {
        const char *dot = strchr(setting->name, '.');
        if (dot)
            text_consider(&ending, dot + 1);
        if (dot && ending.nearest == dot + 1)
            whole = setting->name;
    }
    if (!guess.nearest)
        guess.nearest = whole;
    if (guess.nearest)
        return error_set(error, -ENOENT, "there is no setting '%s'; did you mean '%s'?", name,
                         guess.nearest);
    return error_set(error, -ENOENT, "there is no setting '%s'; see tierfs-settings(5)", name);
}

static int check(const char *name, const char *text, struct value *value, struct error *error)
{
    TRY(settings_known(name, error));
    if (strlen(text) >= PATH_MAX)
        return error_set(error, -EINVAL, "%s: the value is longer than %d bytes", name,
                         PATH_MAX - 1);
    AUTO(free) char *printable = text_printable(text);
    if (strcmp(printable, text) != 0)
        return error_set(error, -EINVAL, "%s: '%s' is not one line of UTF-8", name, printable);
    int result = parse(find(name), text, value, error);
    return result < 0 ? error_wrap(error, -EINVAL, "%s", name) : 0;
}

int settings_check(const char *name, const char *value, struct error *error)
{
    struct value parsed = {0};
    return check(name, value, &parsed, error);
}

/* Under the mutex. */
static struct value *value_of(struct settings *settings, const char *name)
{
    const struct setting *setting = find(name);
    REQUIRE(setting);
    return &settings->values[setting - settings_table];
}

int settings_set(struct settings *settings, const char *name, const char *value,
                 struct error *error)
{
    struct value parsed = {0};
    TRY(check(name, value, &parsed, error));
    parsed.text = memory_string(value);
    LOCKED(&settings->mutex);
    struct value *held = value_of(settings, name);
    free(held->text);
    *held = parsed;
    return 0;
}

static size_t table_length(void)
{
    size_t count = 0;
    while (settings_table[count].name)
        count++;
    return count;
}

struct settings *settings_new(void)
{
    struct settings *settings = NEW(struct settings);
    mutex_init(&settings->mutex, RANK_SETTINGS);
    settings->values = NEW_ARRAY(struct value, table_length());
    for (const struct setting *setting = settings_table; setting->name; setting++)
        REQUIRE(settings_set(settings, setting->name, setting->initial, NULL) == 0);
    return settings;
}

struct settings *settings_copy(struct settings *settings)
{
    struct settings *copy = settings_new();
    LOCKED(&settings->mutex);
    for (size_t i = 0; settings_table[i].name; i++) {
        free(copy->values[i].text);
        copy->values[i] = settings->values[i];
        copy->values[i].text = memory_string(settings->values[i].text);
    }
    return copy;
}

void settings_free(struct settings *settings)
{
    for (size_t i = 0; settings_table[i].name; i++)
        free(settings->values[i].text);
    mutex_destroy(&settings->mutex);
    free(settings->values);
    free(settings);
}

const char *settings_name(size_t index)
{
    return index < table_length() ? settings_table[index].name : NULL;
}

char *settings_text(struct settings *settings, const char *name)
{
    LOCKED(&settings->mutex);
    return memory_string(value_of(settings, name)->text);
}

bool settings_is(struct settings *settings, const char *name, const char *value)
{
    LOCKED(&settings->mutex);
    return strcmp(value_of(settings, name)->text, value) == 0;
}

int64_t settings_integer(struct settings *settings, const char *name)
{
    LOCKED(&settings->mutex);
    return value_of(settings, name)->integer;
}

double settings_real(struct settings *settings, const char *name)
{
    LOCKED(&settings->mutex);
    return value_of(settings, name)->real;
}
