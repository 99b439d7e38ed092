#include "backend/volume/acl.h"

#define LIST_VERSION 2
#define HEADER_BYTES 4
#define ENTRY_BYTES 8 /* a tag and permissions of 16 bits each, then an id */

/* Entries come in this order. */
enum tag {
    TAG_OWNER = 0x01,
    TAG_USER = 0x02,
    TAG_OWNING_GROUP = 0x04,
    TAG_GROUP = 0x08,
    TAG_MASK = 0x10,
    TAG_OTHER = 0x20,
};

#define TAGS_NEEDED (TAG_OWNER | TAG_OWNING_GROUP | TAG_OTHER)
#define TAGS_NAMED (TAG_USER | TAG_GROUP)

enum acl_kind acl_classify(const struct buffer *acl)
{
    if (acl->length == 0)
        return ACL_EMPTY;
    if (acl->length % ENTRY_BYTES != HEADER_BYTES || bytes_load_u32(acl->data) != LIST_VERSION)
        return ACL_INVALID;
    unsigned seen = 0;
    unsigned last = 0;
    for (size_t at = HEADER_BYTES; at < acl->length; at += ENTRY_BYTES) {
        uint32_t word = bytes_load_u32(acl->data + at);
        unsigned tag = word & 0xffff;
        bool in_order = tag > last || (tag == last && (tag & TAGS_NAMED));
        if (!in_order || tag > TAG_OTHER || (tag & (tag - 1)) || word >> 16 > 7)
            return ACL_INVALID;
        seen |= tag;
        last = tag;
    }
    if (seen == 0)
        return ACL_EMPTY;
    if (seen == TAGS_NEEDED)
        return ACL_MINIMAL;
    return (seen & ~TAGS_NAMED) == (TAGS_NEEDED | TAG_MASK) ? ACL_EXTENDED : ACL_INVALID;
}

/* Finds the permissions that stand for the owner, the group and others in a mode. */
static void find_classes(const struct buffer *acl, uint8_t *classes[3])
{
    for (size_t at = HEADER_BYTES; at < acl->length; at += ENTRY_BYTES) {
        uint8_t *entry = acl->data + at;
        if (entry[0] == TAG_OWNER)
            classes[0] = entry + 2;
        else if (entry[0] == TAG_OWNING_GROUP || entry[0] == TAG_MASK)
            classes[1] = entry + 2;
        else if (entry[0] == TAG_OTHER)
            classes[2] = entry + 2;
    }
    REQUIRE(classes[0] && classes[1] && classes[2]);
}

uint32_t acl_mode(const struct buffer *acl)
{
    uint8_t *classes[3] = {0};
    find_classes(acl, classes);
    return *classes[0] << 6 | *classes[1] << 3 | *classes[2];
}

void acl_set_mode(struct buffer *acl, uint32_t mode)
{
    uint8_t *classes[3] = {0};
    find_classes(acl, classes);
    *classes[0] = mode >> 6 & 7;
    *classes[1] = mode >> 3 & 7;
    *classes[2] = mode & 7;
}
