/*
 * Errors: a negative errno for the program and one line of text for the person.
 *
 * A function that can fail returns 0 or such an errno. One that answers a question (is it there?
 * is there another row?) returns 1 for yes and 0 for no. Any other outcome has an enum.
 */
#ifndef TIERFS_BASE_ERROR_H
#define TIERFS_BASE_ERROR_H

#define PRINTF_LIKE(index) __attribute__((format(printf, index, (index) + 1)))

struct error {
    int code; /* 0 or a negative errno */
    char message[1024];
};

/* All of these accept a NULL `error`, and keep the message on one line. */
void error_format(struct error *error, int code, const char *format, ...) PRINTF_LIKE(3);
void error_format_system(struct error *error, int code, const char *format, ...) PRINTF_LIKE(3);
void error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2);

/* The forms below evaluate to `code`, a negative errno, so that they can be returned. */

/* Sets the message. */
#define error_set(error, code, ...) ERROR_WITH(error_format, error, code, __VA_ARGS__)
/* Sets the message, followed by ": " and the system's words for `code`. */
#define error_system(error, code, ...) ERROR_WITH(error_format_system, error, code, __VA_ARGS__)
/* Puts the caller's context and ": " before the message that a callee has set. */
#define error_wrap(error, code, ...) (error_prefix(error, __VA_ARGS__), (code))

#define ERROR_WITH(function, error, code, ...)                                                     \
    ({                                                                                             \
        int error_code_ = (code);                                                                  \
        function(error, error_code_, __VA_ARGS__);                                                 \
        error_code_;                                                                               \
    })

/* Returns from the calling function if `call` gives a negative errno. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        int try_result_ = (call);                                                                  \
        if (try_result_ < 0)                                                                       \
            return try_result_;                                                                    \
    } while (0)

/* Stops the process, in every build, rather than store something that breaks an invariant. */
#define REQUIRE(condition) ((condition) ? (void)0 : error_broken(__FILE__, __LINE__, #condition))
__attribute__((noreturn)) void error_broken(const char *file, int line, const char *condition);

#endif
