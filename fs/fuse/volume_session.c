#include "fs/fuse/volume_session.h"

#include "fs/fuse/volume_operations.h"

_Static_assert(VOLUME_ROOT == FUSE_ROOT_ID, "inode numbers serve as the kernel's node ids");

static void release_mounted(void *context)
{
    struct mounted_volume *mounted = context;
    mappable_destroy(&mounted->mappable);
    free(mounted);
}
DEFINE_AUTO(release_mounted)

int volume_session_start(struct session **session, const struct session_config *config,
                         struct volume *volume, struct error *error)
{
    /* There is no flush, as a write is complete when it returns; the kernel asks only once. */
    struct fuse_lowlevel_ops operations = {0};
    volume_names_fill(&operations);
    volume_attributes_fill(&operations);
    volume_contents_fill(&operations);

    AUTO(release_mounted) struct mounted_volume *mounted = NEW(struct mounted_volume);
    mounted->volume = volume;
    mappable_init(&mounted->mappable);

    struct session_config own = *config;
    own.trusted = true;
    TRY(session_start(session, &own, &operations, mounted, error));
    session_own_context(*session, release_mounted);
    (void)TAKE(mounted);
    return 0;
}
