#include "backend/object/s3_address.h"

#include <curl/curl.h>
#include <errno.h>
#include <string.h>

#include "backend/object/sigv4.h"

#define BUCKET_MAX 255
#define PREFIX_MAX 700 /* with the longest key, still within S3's 1,024 bytes */
#define HOST_LETTERS "abcdefghijklmnopqrstuvwxyz0123456789-"
#define BUCKET_LETTERS HOST_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZ._"

DEFINE_AUTO(curl_url_cleanup)
DEFINE_AUTO(curl_free)

void s3_address_free(struct s3_address *address)
{
    free(address->bucket);
    free(address->prefix);
    free(address->scheme);
    free(address->host);
    free(address->path);
}

static int length_without_last_slashes(const char *text)
{
    size_t length = strlen(text);
    while (length > 0 && text[length - 1] == '/')
        length--;
    return (int)length;
}

static int parse_location(struct s3_address *address, const char *location, struct error *error)
{
    size_t length = strspn(location, BUCKET_LETTERS);
    /* The text is not quoted, since people put keys in URLs. */
    if (length == 0 || length > BUCKET_MAX || location[0] == '.' ||
        (location[length] != '\0' && location[length] != '/'))
        return error_set(error, -EINVAL,
                         "s3:// must be followed by a bucket's name; the server goes in "
                         "AWS_ENDPOINT_URL and the keys in AWS_ACCESS_KEY_ID and "
                         "AWS_SECRET_ACCESS_KEY");
    const char *rest = location + length;
    if (strlen(rest) > PREFIX_MAX)
        return error_set(error, -ENAMETOOLONG, "the URL's prefix is over %d bytes", PREFIX_MAX);
    AUTO(free) char *path = memory_format("%.*s/", length_without_last_slashes(rest), rest);
    bool plain = !strstr(path, "//") && !strstr(path, "/./") && !strstr(path, "/../");
    for (const char *at = path; *at; at++)
        plain = plain && (unsigned char)*at >= ' ';
    if (!plain)
        return error_set(
            error, -EINVAL,
            "the URL's prefix may not hold \"//\", \".\", \"..\" or a control character");
    address->bucket = memory_format("%.*s", (int)length, location);
    address->prefix = memory_string(path + 1);
    return 0;
}

static char *url_part(CURLU *url, CURLUPart part)
{
    char *text = NULL;
    return curl_url_get(url, part, &text, CURLU_NO_DEFAULT_PORT) == CURLUE_OK ? text : NULL;
}

static int parse_endpoint(struct s3_address *address, const char *endpoint, struct error *error)
{
    if (strpbrk(endpoint, "@?#"))
        return error_set(error, -EINVAL, "the S3 endpoint may hold no user, password or query");
    AUTO(curl_url_cleanup) CURLU *url = curl_url();
    REQUIRE(url);
    bool parsed = curl_url_set(url, CURLUPART_URL, endpoint, 0) == CURLUE_OK;
    AUTO(curl_free) char *scheme = url_part(url, CURLUPART_SCHEME);
    AUTO(curl_free) char *host = url_part(url, CURLUPART_HOST);
    AUTO(curl_free) char *port = url_part(url, CURLUPART_PORT);
    AUTO(curl_free) char *path = url_part(url, CURLUPART_PATH);
    if (!parsed || !scheme || !host || !path ||
        (strcmp(scheme, "http") != 0 && strcmp(scheme, "https") != 0))
        return error_set(error, -EINVAL,
                         "the S3 endpoint \"%s\" is not of the form https://HOST[:PORT]", endpoint);
    address->scheme = memory_string(scheme);
    address->host = memory_format("%s%s%s", host, port ? ":" : "", port ? port : "");
    address->path = memory_format("%.*s", length_without_last_slashes(path), path);
    return 0;
}

int s3_address_parse(struct s3_address *address, const char *location, const char *endpoint,
                     struct error *error)
{
    TRY(parse_location(address, location, error));
    if (endpoint)
        return parse_endpoint(address, endpoint, error);
    address->scheme = memory_string("https");
    address->path = memory_string("");
    return 0;
}

/* A dotted name would not match AWS's wildcard certificate. */
static bool bucket_is_in_host(const struct s3_address *address)
{
    return !address->host && address->bucket[strspn(address->bucket, HOST_LETTERS)] == '\0';
}

char *s3_address_host(const struct s3_address *address, const char *region)
{
    if (address->host)
        return memory_string(address->host);
    const char *domain = strncmp(region, "cn-", 3) == 0 ? "amazonaws.com.cn" : "amazonaws.com";
    if (bucket_is_in_host(address))
        return memory_format("%s.s3.%s.%s", address->bucket, region, domain);
    return memory_format("s3.%s.%s", region, domain);
}

char *s3_address_path(const struct s3_address *address, const char *key)
{
    struct buffer path = {0};
    if (!bucket_is_in_host(address))
        buffer_printf(&path, "%s/%s", address->path, address->bucket);
    if (key || path.length == 0)
        buffer_printf(&path, "/");
    if (key) {
        sigv4_escape(&path, address->prefix, true);
        sigv4_escape(&path, key, true);
    }
    return (char *)path.data;
}
