/* Finding rows in a run's local copy. */
#include <errno.h>

#include "backend/archive/envelope.h"
#include "backend/archive/private.h"
#include "backend/archive/run_private.h"

static struct row first_row(const struct run *run, size_t index)
{
    const struct run_block *block = &run->blocks[index];
    return (struct row){.key = run->first_keys.data + block->key_at,
                        .key_length = block->key_length};
}

static int load_block(void *context, struct buffer *decoded, struct error *error)
{
    struct run_cursor *cursor = context;
    struct run *run = cursor->run;
    const struct run_block *block = &run->blocks[cursor->block_index];
    struct object_cipher object_cipher =
        object_cipher_for(run->archive, RUN_MAGIC, run_key(run->description.id, block->part));
    AUTO_BUFFER struct buffer envelope = {0};
    struct cursor body;

    TRY(run_read_local(run, run->parts[block->part].position + block->offset, block->length,
                       &envelope, error));
    TRY(envelope_open(&object_cipher, block->offset, envelope.data, envelope.length, &body, error));
    bool valid = block_decode(body, decoded) == 0;
    if (valid && cursor->block_index + 1 < run->block_count) {
        struct row last = block_row(decoded, block_count(decoded) - 1);
        struct row next = first_row(run, cursor->block_index + 1);
        valid = row_compare(&last, &next) < 0;
    }
    return valid
               ? 0
               : error_set(error, -EBADMSG, "%s holds a malformed block", object_cipher.name.text);
}

void run_cursor_release(struct run_cursor *cursor)
{
    if (cursor->block)
        cache_release(TAKE(cursor->block));
    cursor->row = (struct row){0};
}

static int enter_block(struct run_cursor *cursor, size_t index, struct error *error)
{
    struct run *run = cursor->run;

    run_cursor_release(cursor);
    cursor->block_index = index;
    cursor->row_index = 0;
    if (index == run->block_count)
        return 0;
    TRY(cache_get(run->archive->blocks, (uint64_t)run->serial << 32 | index, load_block, cursor,
                  &cursor->block, error));
    cursor->row = block_row(cache_contents(cursor->block), 0);
    return 0;
}

struct row run_after_gap(const struct run *run, const struct row *after)
{
    for (size_t i = 0; i < run->block_count; i++) {
        struct row first = first_row(run, i);
        if (run->blocks[i].follows_gap && row_compare(&first, after) > 0)
            return first;
    }
    return (struct row){0};
}

/* Fails if rows may be missing just before the block at `index`, which may be the end. */
static int check_gap(const struct run *run, size_t index, struct error *error)
{
    if (index < run->block_count ? !run->blocks[index].follows_gap : !run->ends_in_gap)
        return 0;
    return error_set(error, -EBADMSG, "that part of the catalog is damaged");
}

static int go_to_row(struct run_cursor *cursor, size_t index, struct error *error)
{
    const struct buffer *decoded = cache_contents(cursor->block);
    if (index == block_count(decoded)) {
        TRY(check_gap(cursor->run, cursor->block_index + 1, error));
        return enter_block(cursor, cursor->block_index + 1, error);
    }
    cursor->row_index = index;
    cursor->row = block_row(decoded, index);
    return 0;
}

int run_seek(struct run_cursor *cursor, struct run *run, const struct row *wanted,
             struct error *error)
{
    size_t low = 0;
    for (size_t high = run->block_count; low + 1 < high;) {
        size_t middle = (low + high) / 2;
        struct row first = first_row(run, middle);
        if (row_compare(&first, wanted) <= 0)
            low = middle;
        else
            high = middle;
    }
    cursor->run = run;
    TRY(enter_block(cursor, low, error));
    if (!cursor->block)
        return 0;
    if (row_compare(wanted, &cursor->row) < 0)
        TRY(check_gap(run, low, error));
    return go_to_row(cursor, block_search(cache_contents(cursor->block), wanted), error);
}

int run_next(struct run_cursor *cursor, struct error *error)
{
    return go_to_row(cursor, cursor->row_index + 1, error);
}
