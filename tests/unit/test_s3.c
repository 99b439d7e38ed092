/* The parts of the S3 store that need no server. The host names here are only ever strings. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

#include <cmocka.h>

#include "backend/object/s3_address.h"
#include "backend/object/s3_failure.h"
#include "backend/object/sigv4.h"

#define EMPTY_HASH "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"

/* The "GET Object" example in Amazon's description of Signature Version 4. */
static void the_signature_is_the_one_that_amazon_publishes(void **state)
{
    (void)state;
    const struct sigv4_header headers[] = {{"host", "examplebucket.s3.amazonaws.com"},
                                           {"range", "bytes=0-9"},
                                           {"x-amz-content-sha256", EMPTY_HASH},
                                           {"x-amz-date", "20130524T000000Z"}};
    AUTO(free)
    char *text = sigv4_authorization(&(struct sigv4_request){
        "GET", "/test.txt", "", headers, COUNT_OF(headers), EMPTY_HASH, "20130524T000000Z",
        "us-east-1", "EXAMPLE", "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"});
    assert_string_equal(
        text, "AWS4-HMAC-SHA256 Credential=EXAMPLE/20130524/us-east-1/s3/aws4_request, "
              "SignedHeaders=host;range;x-amz-content-sha256;x-amz-date, "
              "Signature=f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41");
}

static void assert_address(const char *location, const char *endpoint, const char *region,
                           const char *key, const char *expected)
{
    AUTO_S3_ADDRESS struct s3_address address = {0};
    assert_int_equal(s3_address_parse(&address, location, endpoint, NULL), 0);
    AUTO(free) char *host = s3_address_host(&address, region);
    AUTO(free) char *path = s3_address_path(&address, key);
    AUTO(free) char *url = memory_format("%s://%s%s", address.scheme, host, path);
    assert_string_equal(url, expected);
}

static void the_bucket_is_in_the_host_only_for_aws_and_plain_names(void **state)
{
    (void)state;
    assert_address("b/p/", NULL, "eu-west-1", "k", "https://b.s3.eu-west-1.amazonaws.com/p/k");
    assert_address("b/p", NULL, "eu-west-1", NULL, "https://b.s3.eu-west-1.amazonaws.com/");
    assert_address("a.b", NULL, "us-east-1", "k", "https://s3.us-east-1.amazonaws.com/a.b/k");
    assert_address("b", NULL, "cn-north-1", "k", "https://b.s3.cn-north-1.amazonaws.com.cn/k");
    assert_address("b/p", "http://127.0.0.1:9000/", "auto", NULL, "http://127.0.0.1:9000/b");
    assert_address("b/a +%\xc5\xbc", "https://[::1]:443/s3/", "auto", "x/y",
                   "https://[::1]/s3/b/a%20%2B%25%C5%BC/x/y");
}

static void a_bad_url_or_endpoint_is_refused_without_quoting_a_secret(void **state)
{
    (void)state;
    const char *const cases[][2] = {
        {"", NULL},       {"/p", NULL},        {"key:hush@b/p", NULL},
        {"b/../p", NULL}, {"b/x//y", NULL},    {"b/x\ny", NULL},
        {"b", "host:90"}, {"b", "ftp://host"}, {"b", "http://key:hush@host"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_S3_ADDRESS struct s3_address address = {0};
        struct error error;
        assert_int_equal(s3_address_parse(&address, cases[i][0], cases[i][1], &error), -EINVAL);
        assert_null(strstr(error.message, "hush"));
    }
}

static bool parse_listing(const char *key, const char *size, const char *more,
                          struct s3_document *document)
{
    AUTO(free)
    char *text = memory_format(" \n<?xml version='1.0'?><ListBucketResult><Contents><Key>%s</Key>"
                               "<LastModified>2001-09-09T01:46:40.500Z</LastModified>%s"
                               "<Owner><ID>x</ID></Owner></Contents>%s</ListBucketResult>",
                               key, size, more);
    s3_document_free(document);
    return s3_xml_parse(text, strlen(text), document);
}

static void keys_are_decoded_only_if_the_listing_says_that_they_are_encoded(void **state)
{
    (void)state;
    AUTO_S3_DOCUMENT struct s3_document document = {0};
    assert_true(parse_listing("a+%2B&amp;", "<Size>7</Size>", "", &document));
    assert_string_equal(document.entries[0].key, "a+%2B&");
    assert_int_equal(document.entries[0].info.size, 7);
    assert_int_equal(document.entries[0].info.modified_ns, 1000000000000000000);
    const char *encoded = "<EncodingType>url</EncodingType>";
    assert_true(parse_listing("a+%2B", "<Size>7</Size>", encoded, &document));
    assert_string_equal(document.entries[0].key, "a +");
    assert_false(parse_listing("a%2", "<Size>7</Size>", encoded, &document));
    assert_false(parse_listing("a", "<Size>-7</Size>", "", &document));
    assert_false(parse_listing("a", "", "", &document));
    assert_false(parse_listing("a", "<Size>7</Size>", "<Contents>", &document));
}

static int explain(long status, const char *code)
{
    return s3_failure_explain(status, &(struct s3_document){.code = (char *)code}, NULL);
}

static void only_passing_failures_are_retried_and_only_s3_says_what_is_missing(void **state)
{
    (void)state;
    const long passing[] = {408, 429, 500, 502, 503, 504};
    for (size_t i = 0; i < COUNT_OF(passing); i++)
        assert_int_equal(explain(passing[i], NULL), -EAGAIN);
    assert_int_equal(explain(501, NULL), -EOPNOTSUPP);
    assert_int_equal(explain(404, "NoSuchKey"), -ENOENT);
    assert_int_equal(explain(404, "NoSuchBucket"), -ENXIO);
    assert_int_equal(explain(404, NULL), -EPROTO);
    assert_int_equal(explain(200, "NoSuchKey"), -EAGAIN);
    assert_int_equal(explain(403, "AccessDenied"), -EACCES);
    assert_int_equal(explain(507, NULL), -EDQUOT);
    assert_int_equal(explain(400, "XMinioAdminBucketQuotaExceeded"), -EDQUOT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_signature_is_the_one_that_amazon_publishes),
        cmocka_unit_test(the_bucket_is_in_the_host_only_for_aws_and_plain_names),
        cmocka_unit_test(a_bad_url_or_endpoint_is_refused_without_quoting_a_secret),
        cmocka_unit_test(keys_are_decoded_only_if_the_listing_says_that_they_are_encoded),
        cmocka_unit_test(only_passing_failures_are_retried_and_only_s3_says_what_is_missing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
