#include "tests/unit/io_faults.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/base/io.h"
#include "backend/base/random.h"
#include "backend/base/thread.h"

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
#define WRAPPED(name) __typeof__(name) __real_##name, __wrap_##name
WRAPPED(io_open);
WRAPPED(io_read);
WRAPPED(io_write);
WRAPPED(io_sync);
WRAPPED(io_allocate);
WRAPPED(io_truncate);
WRAPPED(io_mkdir);
WRAPPED(io_rename);
WRAPPED(io_unlink);
WRAPPED(io_space);

/* What a write replaced, kept until the file is synced. */
struct undo {
    struct undo *earlier;
    int fd;
    ino_t inode;
    uint64_t offset;
    size_t length;
    uint8_t *bytes;
};

/* The lock is held through every call, which puts them all in one order. */
static struct {
    struct mutex lock;
    enum fault fault;
    unsigned countdown;
    bool armed;
    bool hit;
    bool full;
    ino_t broken;
    uint64_t random;
    struct undo *latest;
} plan = {.lock = MUTEX_INITIALIZER(RANK_TEST_SEAM)};

static ino_t inode_of(int fd)
{
    struct stat status;
    REQUIRE(fstat(fd, &status) == 0);
    return status.st_ino;
}

static void remember(int fd, uint64_t offset, size_t length)
{
    if (!plan.armed || plan.hit || plan.fault < FAULT_LOST_SYNC)
        return;
    AUTO(free) char *path = memory_format("/proc/self/fd/%d", fd);
    struct undo *undo = NEW(struct undo);
    *undo = (struct undo){plan.latest, open(path, O_RDWR),        inode_of(fd), offset,
                          length,      NEW_ARRAY(uint8_t, length)};
    REQUIRE(pread(undo->fd, undo->bytes, length, (off_t)offset) >= 0);
    plan.latest = undo;
}

/* Drops the records of one file, or of all if `inode` is 0, and undoes this share of them. */
static void settle(ino_t inode, double undone_share)
{
    for (struct undo **link = &plan.latest; *link;) {
        struct undo *undo = *link;
        if (inode != 0 && undo->inode != inode) {
            link = &undo->earlier;
            continue;
        }
        if (random_unit(&plan.random) < undone_share)
            REQUIRE(pwrite(undo->fd, undo->bytes, undo->length, (off_t)undo->offset) >= 0);
        *link = undo->earlier;
        io_close(&undo->fd);
        free(undo->bytes);
        free(undo);
    }
}

void faults_arm(enum fault fault, unsigned ordinal)
{
    LOCKED(&plan.lock);
    plan.fault = fault;
    plan.random = plan.countdown = ordinal;
    plan.armed = true;
    plan.hit = false;
}

void faults_fill_disks(bool full)
{
    LOCKED(&plan.lock);
    plan.full = full;
}

static bool lacks_room(int fd, uint64_t end)
{
    struct stat status;
    return plan.full && fstat(fd, &status) == 0 && end > (uint64_t)status.st_size;
}

void faults_break_file(const char *path)
{
    struct stat status = {0};
    REQUIRE(!path || stat(path, &status) == 0);
    LOCKED(&plan.lock);
    plan.broken = status.st_ino;
}

static bool is_broken(int fd)
{
    return plan.broken && inode_of(fd) == plan.broken;
}

void faults_lose_unsynced(void)
{
    LOCKED(&plan.lock);
    settle(0, 1);
}

bool faults_disarm(void)
{
    LOCKED(&plan.lock);
    settle(0, 0);
    plan.armed = false;
    return plan.hit;
}

#define CAN(fault) (1U << (fault))
#define LOOKS CAN(FAULT_EIO)
#define CHANGES (LOOKS | CAN(FAULT_POWER_CUT))
#define GROWS (CHANGES | CAN(FAULT_ENOSPC))

/* 0, or the error with which a call that is open to `faults` must fail. */
static int strike(unsigned faults)
{
    if (!plan.armed)
        return 0;
    if (plan.hit)
        return plan.fault == FAULT_POWER_CUT ? -EIO : 0;
    if (!(faults & CAN(plan.fault)) || --plan.countdown > 0)
        return 0;
    plan.hit = true;
    if (plan.fault == FAULT_POWER_CUT)
        settle(0, 0.5);
    return plan.fault == FAULT_ENOSPC ? -ENOSPC : -EIO;
}

ssize_t __wrap_io_write(int fd, const void *data, size_t length, uint64_t offset)
{
    LOCKED(&plan.lock);
    if (lacks_room(fd, offset + length))
        return -ENOSPC;
    if (is_broken(fd))
        return -EIO;
    int result = strike(GROWS | CAN(FAULT_SHORT_WRITE));
    if (result == 0) {
        remember(fd, offset, length);
        return __real_io_write(fd, data, length, offset);
    }
    if (plan.fault != FAULT_SHORT_WRITE && plan.fault != FAULT_ENOSPC)
        return result;
    /* Direct I/O takes only whole blocks. */
    size_t part = length % 4096 == 0 ? (length / 4096 + 1) / 2 * 4096 : (length + 1) / 2;
    ssize_t written = __real_io_write(fd, data, part, offset);
    return plan.fault == FAULT_SHORT_WRITE ? written : result;
}

int __wrap_io_sync(int fd)
{
    LOCKED(&plan.lock);
    int result = strike(GROWS | CAN(FAULT_LOST_SYNC));
    settle(inode_of(fd), result < 0);
    return result ?: __real_io_sync(fd);
}

int __wrap_io_open(int directory, const char *name, int flags, mode_t mode)
{
    LOCKED(&plan.lock);
    /* A sweep tries hundreds of names that are not there, and one of those stands for all. */
    if (!(flags & O_CREAT) && strstr(name, "segments/") && !strstr(name, "/ff") &&
        faccessat(directory, name, F_OK, 0) < 0)
        return -ENOENT;
    return strike(flags & O_CREAT ? GROWS : LOOKS) ?: __real_io_open(directory, name, flags, mode);
}

ssize_t __wrap_io_read(int fd, void *data, size_t length, uint64_t offset)
{
    LOCKED(&plan.lock);
    if (is_broken(fd))
        return -EIO;
    return strike(LOOKS) ?: __real_io_read(fd, data, length, offset);
}

int __wrap_io_allocate(int fd, uint64_t offset, uint64_t length)
{
    LOCKED(&plan.lock);
    if (lacks_room(fd, offset + length))
        return -ENOSPC;
    return strike(GROWS) ?: __real_io_allocate(fd, offset, length);
}

int __wrap_io_truncate(int fd, uint64_t length)
{
    LOCKED(&plan.lock);
    return strike(CHANGES) ?: __real_io_truncate(fd, length);
}

int __wrap_io_mkdir(int directory, const char *name, mode_t mode)
{
    LOCKED(&plan.lock);
    return strike(GROWS) ?: __real_io_mkdir(directory, name, mode);
}

int __wrap_io_rename(int directory, const char *from, const char *to)
{
    LOCKED(&plan.lock);
    return strike(GROWS) ?: __real_io_rename(directory, from, to);
}

int __wrap_io_unlink(int directory, const char *name)
{
    LOCKED(&plan.lock);
    return strike(CHANGES) ?: __real_io_unlink(directory, name);
}

int __wrap_io_space(int fd, struct statvfs *space)
{
    LOCKED(&plan.lock);
    return strike(LOOKS) ?: __real_io_space(fd, space);
}
/* NOLINTEND(bugprone-reserved-identifier) */
