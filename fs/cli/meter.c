#include "fs/cli/meter.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "backend/base/bytes.h"
#include "backend/base/clock.h"
#include "backend/base/text.h"
#include "backend/base/thread.h"
#include "backend/base/units.h"

#define REDRAW_NS (200 * MILLISECOND_NS)

static const int stop_signals[] = {SIGINT, SIGTERM, SIGHUP};

/* A signal belongs to the process, and its handler can reach nothing else. */
static atomic_bool interrupted;

struct meter {
    struct progress progress;
    struct sigaction before[COUNT_OF(stop_signals)];
    bool on_terminal;
    _Atomic int64_t next_draw_ns;
    pthread_mutex_t mutex;
    bool drawn;
    char *step;
    int64_t step_start_ns;
    uint64_t step_start_bytes;
};

static void note_signal(int number)
{
    (void)number;
    interrupted = true;
}

static void describe(const struct meter *meter, uint64_t done_bytes, uint64_t total_bytes,
                     struct buffer *line)
{
    AUTO(free) char *step = text_printable(meter->step);
    int64_t elapsed_ns = clock_monotonic_ns() - meter->step_start_ns;
    buffer_printf(line, "%s: ", step);
    if (done_bytes == 0 && total_bytes == 0) {
        buffer_printf(line, "%s", units_duration(elapsed_ns / SECOND_NS * SECOND_NS).text);
        return;
    }
    buffer_printf(line, "%s", units_size(done_bytes).text);
    if (total_bytes)
        buffer_printf(line, " of %s (%.0f%%)", units_size(total_bytes).text,
                      100.0 * (double)MIN(done_bytes, total_bytes) / (double)total_bytes);
    if (done_bytes <= meter->step_start_bytes || elapsed_ns < REDRAW_NS)
        return;
    double rate = (double)(done_bytes - meter->step_start_bytes) * SECOND_NS / (double)elapsed_ns;
    buffer_printf(line, ", %s/s", units_size((uint64_t)rate).text);
    if (total_bytes > done_bytes) {
        int64_t seconds = (int64_t)MIN((double)(total_bytes - done_bytes) / rate, 1e9) + 1;
        buffer_printf(line, ", %s left", units_duration(seconds * SECOND_NS).text);
    }
}

static void draw(struct meter *meter, const char *step, uint64_t done_bytes, uint64_t total_bytes)
{
    LOCKED(&meter->mutex);
    meter->next_draw_ns = clock_monotonic_ns() + REDRAW_NS;
    if (!meter->step || strcmp(meter->step, step) != 0 || done_bytes < meter->step_start_bytes) {
        free(meter->step);
        meter->step = memory_string(step);
        meter->step_start_ns = clock_monotonic_ns();
        meter->step_start_bytes = done_bytes;
    }
    AUTO_BUFFER struct buffer line = {0};
    describe(meter, done_bytes, total_bytes, &line);
    struct winsize size;
    int width = ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : 80;
    (void)fprintf(stderr, "\r%.*s\033[K", width - 1, (char *)line.data);
    meter->drawn = true;
}

static bool report(void *context, const char *step, uint64_t done_bytes, uint64_t total_bytes)
{
    struct meter *meter = context;
    if (meter->on_terminal && step && clock_monotonic_ns() >= meter->next_draw_ns)
        draw(meter, step, done_bytes, total_bytes);
    return !interrupted;
}

struct meter *meter_start(void)
{
    struct meter *meter = NEW(struct meter);
    meter->progress = (struct progress){report, meter};
    const char *terminal = getenv("TERM");
    meter->on_terminal = isatty(STDERR_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
    meter->next_draw_ns = clock_monotonic_ns() + REDRAW_NS;
    mutex_init(&meter->mutex);
    struct sigaction action = {.sa_handler = note_signal, .sa_flags = SA_RESETHAND | SA_RESTART};
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        REQUIRE(sigaction(stop_signals[i], NULL, &meter->before[i]) == 0);
        /* What nohup ignores stays ignored. */
        if (meter->before[i].sa_handler != SIG_IGN)
            REQUIRE(sigaction(stop_signals[i], &action, NULL) == 0);
    }
    return meter;
}

const struct progress *meter_progress(struct meter *meter)
{
    return &meter->progress;
}

void meter_clear(struct meter *meter)
{
    LOCKED(&meter->mutex);
    if (meter->drawn)
        (void)fputs("\r\033[K", stderr);
    meter->drawn = false;
}

void meter_stop(struct meter *meter)
{
    meter_clear(meter);
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++)
        REQUIRE(sigaction(stop_signals[i], &meter->before[i], NULL) == 0);
    mutex_destroy(&meter->mutex);
    free(meter->step);
    free(meter);
}
