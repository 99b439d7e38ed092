#include "fs/cli/common/meter.h"

#include <inttypes.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "backend/base/bytes.h"
#include "backend/base/clock.h"
#include "backend/base/log.h"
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
    bool catches_signals;
    bool on_terminal;
    pthread_t painter;

    struct mutex mutex; /* for the rest, and for the line */
    pthread_cond_t stopped;
    bool stopping;
    bool drawn;
    size_t pauses;
    char *step;
    uint64_t done;
    uint64_t total;
    int64_t step_start_ns;
    uint64_t done_at_start;
};

static void note_signal(int number)
{
    (void)number;
    interrupted = true;
}

static struct units_text amount_text(bool counting, uint64_t amount)
{
    struct units_text text = units_size(amount);
    if (counting)
        REQUIRE(snprintf(text.text, sizeof text.text, "%" PRIu64, amount) > 0);
    return text;
}

static void describe(const struct meter *meter, struct buffer *line)
{
    ASSERT_LOCKED(&meter->mutex);
    bool counting = meter->step[0] == PROGRESS_COUNTING("")[0];
    AUTO(free) char *step = text_printable(meter->step + counting);
    int64_t elapsed_ns = clock_monotonic_ns() - meter->step_start_ns;
    uint64_t done = meter->done;
    uint64_t total = meter->total;
    buffer_printf(line, "%s: ", step);
    if (done == 0 && total == 0) {
        buffer_printf(line, "%s", units_duration(elapsed_ns / SECOND_NS * SECOND_NS).text);
        return;
    }
    buffer_printf(line, "%s", amount_text(counting, done).text);
    if (total)
        buffer_printf(line, " of %s (%.0f%%)", amount_text(counting, total).text,
                      100.0 * (double)MIN(done, total) / (double)total);
    if (done <= meter->done_at_start || elapsed_ns < REDRAW_NS)
        return;
    double rate = (double)(done - meter->done_at_start) * SECOND_NS / (double)elapsed_ns;
    if (counting && rate < 10)
        buffer_printf(line, ", %.2g/s", rate);
    else
        buffer_printf(line, ", %s/s", amount_text(counting, (uint64_t)rate).text);
    if (total > done) {
        int64_t seconds = (int64_t)MIN((double)(total - done) / rate, 1e9) + 1;
        buffer_printf(line, ", %s left", units_duration(seconds * SECOND_NS).text);
    }
}

static void draw(struct meter *meter)
{
    ASSERT_LOCKED(&meter->mutex);
    AUTO_BUFFER struct buffer line = {0};
    describe(meter, &line);
    if (interrupted)
        buffer_printf(&line, "; stopping");
    struct winsize size;
    int width = ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : 80;
    (void)fprintf(stderr, "\r%.*s\033[K", width - 1, (char *)line.data);
    meter->drawn = true;
}

/* A thread of its own keeps the line alive while the work waits for a disk or a server. */
static void *paint(void *argument)
{
    struct meter *meter = argument;
    LOCKED(&meter->mutex);
    while (!meter->stopping) {
        int64_t due_ns = clock_monotonic_ns() + REDRAW_NS;
        if (!condition_wait_until(&meter->stopped, &meter->mutex, due_ns) && meter->step &&
            meter->pauses == 0)
            draw(meter);
    }
    return NULL;
}

static bool report(void *context, const char *step, uint64_t done, uint64_t total)
{
    struct meter *meter = context;
    if (!meter->on_terminal || !step)
        return !interrupted;
    LOCKED(&meter->mutex);
    if (!meter->step || strcmp(meter->step, step) != 0 || done < meter->done) {
        free(meter->step);
        meter->step = memory_string(step);
        meter->step_start_ns = clock_monotonic_ns();
        meter->done_at_start = done;
    }
    meter->done = done;
    meter->total = total;
    return !interrupted;
}

struct meter *meter_watch(const char *step)
{
    struct meter *meter = NEW(struct meter);
    meter->progress = (struct progress){report, meter};
    mutex_init(&meter->mutex, RANK_METER);
    condition_init(&meter->stopped);
    const char *terminal = getenv("TERM");
    meter->on_terminal = isatty(STDERR_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0) &&
                         thread_start(&meter->painter, "meter", paint, meter) == 0;
    if (meter->on_terminal)
        log_share_line(true);
    report(meter, step, 0, 0);
    return meter;
}

void meter_catch_signals(struct meter *meter)
{
    struct sigaction action = {.sa_handler = note_signal, .sa_flags = SA_RESETHAND | SA_RESTART};
    meter->catches_signals = true;
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        REQUIRE(sigaction(stop_signals[i], NULL, &meter->before[i]) == 0);
        /* What nohup ignores stays ignored. */
        if (meter->before[i].sa_handler != SIG_IGN)
            REQUIRE(sigaction(stop_signals[i], &action, NULL) == 0);
    }
}

struct meter *meter_start(void)
{
    struct meter *meter = meter_watch(NULL);
    meter_catch_signals(meter);
    return meter;
}

const struct progress *meter_progress(struct meter *meter)
{
    return &meter->progress;
}

void meter_pause(struct meter *meter)
{
    LOCKED(&meter->mutex);
    if (meter->drawn)
        (void)fputs("\r\033[K", stderr);
    meter->drawn = false;
    meter->pauses++;
}

void meter_resume(struct meter *meter)
{
    LOCKED(&meter->mutex);
    meter->pauses--;
}

void meter_stop(struct meter *meter)
{
    meter_pause(meter);
    if (meter->on_terminal) {
        mutex_lock(&meter->mutex);
        meter->stopping = true;
        condition_signal(&meter->stopped);
        mutex_unlock(&meter->mutex);
        thread_join(meter->painter);
        log_share_line(false);
    }
    for (size_t i = 0; meter->catches_signals && i < COUNT_OF(stop_signals); i++)
        REQUIRE(sigaction(stop_signals[i], &meter->before[i], NULL) == 0);
    condition_destroy(&meter->stopped);
    mutex_destroy(&meter->mutex);
    free(meter->step);
    free(meter);
}
