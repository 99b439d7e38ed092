#include "fs/cli/common/passphrase.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "backend/base/decoder.h"
#include "backend/base/file.h"
#include "backend/base/text.h"

#define PASSPHRASE_MAX 1024
#define FILE_MAX (16 * KIB)

void passphrase_free(char *passphrase)
{
    explicit_bzero(passphrase, strlen(passphrase));
    free(passphrase);
}

static void wipe(struct buffer *buffer)
{
    if (buffer->data)
        explicit_bzero(buffer->data, buffer->capacity);
    buffer_free(buffer);
}
#define AUTO_WIPED __attribute__((cleanup(wipe)))

/*
 * The passphrase must be what its owner would type after losing this file, so whatever an editor
 * adds unseen is dropped, and whatever leaves a doubt is refused.
 */
static int take_line(char *text, const char *path, char **passphrase, struct error *error)
{
    char *line = NULL;
    char *rest;
    for (char *next = strtok_r(text, "\r\n", &rest); next; next = strtok_r(NULL, "\r\n", &rest)) {
        if (!next[strspn(next, " \t\x1a")])
            continue;
        if (line)
            return error_set(error, -EINVAL, "%s has several lines; keep only the passphrase",
                             path);
        line = next;
    }
    if (!line)
        return error_set(error, -EINVAL, "%s holds no passphrase", path);
    AUTO(passphrase_free) char *valid = text_valid(line);
    if (strcmp(valid, line) != 0)
        return error_set(error, -EINVAL, "%s is not UTF-8 text; save it as UTF-8", path);
    if (strchr(" \t", line[0]) || strchr(" \t", line[strlen(line) - 1]))
        return error_set(error, -EINVAL,
                         "the passphrase in %s begins or ends with a space; remove the space, or "
                         "if it belongs there, use the environment or the prompt",
                         path);
    *passphrase = TAKE(valid);
    return 0;
}

static int read_file(const char *path, char **passphrase, struct error *error)
{
    AUTO_WIPED struct buffer raw = {0};
    AUTO_WIPED struct buffer text = {0};
    int result = file_load(AT_FDCWD, strcmp(path, "-") == 0 ? "/dev/stdin" : path, FILE_MAX, &raw);
    if (result < 0)
        return error_system(error, result, "cannot read the passphrase from %s", path);
    bool decoded = decoder_whole(&raw, &text, NULL) == 0;
    buffer_put_u8(&text, 0);
    if (!decoded || strlen((char *)text.data) != text.length - 1)
        return error_set(error, -EINVAL, "%s is not UTF-8 text; save it as UTF-8", path);
    return take_line((char *)text.data, path, passphrase, error);
}

static void interrupt_read(int number)
{
    (void)number;
}

/* Ctrl-C only interrupts the read, so that the terminal gets its echo back. */
static ssize_t read_unseen(const char *prompt, const char *again, char *line, size_t size)
{
    struct termios before;
    if (tcgetattr(STDIN_FILENO, &before) < 0)
        return -errno;
    struct termios silent = before;
    silent.c_lflag = (silent.c_lflag & ~ECHO) | ECHONL | ICANON;
    struct sigaction usual;
    REQUIRE(sigaction(SIGINT, &(struct sigaction){.sa_handler = interrupt_read}, &usual) == 0);
    ssize_t length = -1;
    if (tcsetattr(STDIN_FILENO, TCSAFLUSH, &silent) == 0) {
        (void)fprintf(stderr, "%s%s: ", prompt, again);
        length = read(STDIN_FILENO, line, size);
    }
    if (length < 0)
        length = -errno;
    (void)tcsetattr(STDIN_FILENO, TCSAFLUSH, &before); /* Nothing more can be done for it. */
    REQUIRE(sigaction(SIGINT, &usual, NULL) == 0);
    return length;
}

static int ask(const char *prompt, const char *again, char **passphrase, struct error *error)
{
    char line[PASSPHRASE_MAX + 2] = "";
    ssize_t length = read_unseen(prompt, again, line, sizeof line - 1);
    if (length == -EINTR)
        return error_set(error, -ECANCELED, "interrupted");
    if (length < 0)
        return error_system(error, (int)length, "cannot read the passphrase");
    line[strcspn(line, "\n")] = '\0';
    *passphrase = memory_string(line);
    explicit_bzero(line, sizeof line);
    return 0;
}

static int prompt_for(const char *prompt, bool confirm, char **passphrase, struct error *error)
{
    TRY(ask(prompt, "", passphrase, error));
    if (!confirm || !**passphrase)
        return 0;
    AUTO(passphrase_free) char *second = NULL;
    TRY(ask(prompt, " again", &second, error));
    if (strcmp(*passphrase, second) != 0)
        return error_set(error, -EINVAL, "the two passphrases differ");
    return 0;
}

int passphrase_get_from(const struct cli *cli, const struct passphrase_source *source, bool confirm,
                        char **passphrase, struct error *error)
{
    AUTO(passphrase_free) char *found = NULL;
    const char *path = cli_value(cli, source->option);
    const char *variable = getenv(source->variable);
    if (path)
        TRY(read_file(path, &found, error));
    else if (variable && *variable)
        found = memory_string(variable);
    else if (isatty(STDIN_FILENO))
        TRY(prompt_for(source->prompt, confirm, &found, error));
    else
        return error_set(error, -ENOKEY, "a passphrase is needed: set %s or give --%s",
                         source->variable, source->option);
    if (!*found)
        return error_set(error, -EINVAL, "the passphrase is empty");
    if (strlen(found) > PASSPHRASE_MAX)
        return error_set(error, -EINVAL, "the passphrase is longer than %d bytes", PASSPHRASE_MAX);
    *passphrase = TAKE(found);
    return 0;
}

int passphrase_get(const struct cli *cli, bool confirm, char **passphrase, struct error *error)
{
    static const struct passphrase_source usual = {"passphrase-file", "TIERFS_PASSPHRASE",
                                                   "Passphrase"};
    return passphrase_get_from(cli, &usual, confirm, passphrase, error);
}
