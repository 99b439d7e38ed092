#include "backend/object/s3_failure.h"

#include <errno.h>
#include <string.h>

static const struct {
    const char *name;
    int code;
    const char *cause;
} known_failures[] = {
    {"NoSuchKey", -ENOENT, "no such object"},
    {"NoSuchBucket", -ENXIO, "the bucket does not exist; create it, or check the endpoint"},
    {"InvalidBucketName", -ENXIO, "the server does not allow a bucket of that name"},
    {"InvalidAccessKeyId", -EKEYREJECTED,
     "the server does not know the access key; check AWS_ACCESS_KEY_ID and the endpoint"},
    {"SignatureDoesNotMatch", -EKEYREJECTED,
     "the secret key is wrong; check AWS_SECRET_ACCESS_KEY"},
    {"ExpiredToken", -EKEYREJECTED, "the session token has expired"},
    {"InvalidToken", -EKEYREJECTED, "the session token is wrong; check AWS_SESSION_TOKEN"},
    {"AccessDenied", -EACCES, "the credentials do not allow this"},
    {"InvalidObjectState", -ENOMEDIUM, "it is in an archive class and must be thawed first"},
    {"RestoreAlreadyInProgress", -EALREADY, "it is being thawed"},
    {"InvalidStorageClass", -EINVAL, "the server has no such storage class"},
    {"InvalidRange", -ERANGE, "it is shorter than it should be"},
    {"PreconditionFailed", -EEXIST, "it already exists"},
    {"NotImplemented", -EOPNOTSUPP, "the server does not support this request"},
    {"AuthorizationHeaderMalformed", -EPROTO, "the region is wrong; set AWS_REGION"},
    {"PermanentRedirect", -EPROTO, "the bucket is at another endpoint or in another region"},
    {"RequestTimeTooSkewed", -EAGAIN, "this machine's clock is wrong"},
    {"BadDigest", -EAGAIN, "the upload was damaged on its way"},
    {"IncompleteBody", -EAGAIN, "the upload was cut short"},
    {"RequestTimeout", -EAGAIN, "the upload was too slow for the server"},
    {"ConditionalRequestConflict", -EAGAIN, "another write to it is under way"},
    {"OperationAborted", -EAGAIN, "another write to it is under way"},
    {"SlowDown", -EAGAIN, "the server is overloaded"},
    {"InternalError", -EAGAIN, "the server failed"},
};

static int code_of_status(long status)
{
    switch (status) {
    case 401:
    case 403:
    case 407:
        return -EACCES;
    case 412:
        return -EEXIST;
    case 416:
        return -ERANGE;
    case 501:
        return -EOPNOTSUPP;
    default:
        /* A 404 is not among these: only S3's own word shows that a key is missing. */
        return status == 408 || status == 429 || status >= 500 || status / 100 == 2 ? -EAGAIN
                                                                                    : -EPROTO;
    }
}

/* S3 has no word for this, so each provider has its own. */
static bool says_full(long status, const struct s3_document *document)
{
    return status == 507 || (document->code && strstr(document->code, "QuotaExceeded")) ||
           (document->message && strstr(document->message, "storage cap exceeded"));
}

int s3_failure_explain(long status, const struct s3_document *document, struct error *error)
{
    if (says_full(status, document))
        return error_set(error, -EDQUOT, "the bucket's quota is used up (%.60s)",
                         document->code ?: "507");
    for (size_t i = 0; i < COUNT_OF(known_failures); i++) {
        /* No caller may take an object for missing, or present, on the word of a garbled answer. */
        int code = known_failures[i].code;
        if (s3_xml_is(document->code, known_failures[i].name) &&
            (status / 100 == 4 || (code != -ENOENT && code != -EEXIST)))
            return error_set(error, code, "%s (%s)", known_failures[i].cause, document->code);
    }
    int code = code_of_status(status);
    if (document->code)
        return error_set(error, code, "the server answered %ld %.60s%s%.200s", status,
                         document->code, document->message ? ": " : "",
                         document->message ? document->message : "");
    if (status == 407)
        return error_set(error, code, "the proxy wants a user name and password");
    return error_set(error, code, "the server answered %ld%s", status,
                     code == -EPROTO ? ", and not as S3 does; check the endpoint and its port"
                                     : "");
}
