/* Who may call the backend's routes. */
#include <strings.h>

#include "postern/auth/project.h"
#include "postern/base/encoding.h"
#include "postern/base/text.h"
#include "request.h"

/* What follows the scheme in the Authorization header; NULL under any other scheme. */
static const char *credentials_under(const struct request *req, const char *scheme)
{
    const char *header = header_value(req->http->headers, "Authorization");
    size_t length = strlen(scheme);

    if (!header || strncasecmp(header, scheme, length) != 0 || header[length] != ' ')
        return NULL;
    header += length + strspn(header + length, " ");
    return copy_n(header, strcspn(header, " \t"));
}

bool basic_credentials(const struct request *req, const char **name, const char **password)
{
    const char *encoded = credentials_under(req, "Basic");
    struct bytes pair;

    if (!encoded || !base64_decode(encoded, &pair) || memchr(pair.data, '\0', pair.size))
        return false;

    const char *text = (const char *)pair.data, *colon = strchr(text, ':');
    if (!colon)
        return false;
    *name = copy_n(text, (size_t)(colon - text));
    *password = colon + 1;
    return true;
}

const struct error *access_anyone(struct request *req)
{
    (void)req;
    return NULL;
}

const struct error *access_secret_key(struct request *req)
{
    if (project_accepts_basic(credentials_under(req, "Basic")))
        return NULL;

    const char *project_id, *secret = credentials_under(req, "Bearer");
    if (!secret) {
        if (!basic_credentials(req, &project_id, &secret))
            return FAIL(invalid_authorization_header);
        if (!equal(project_id, project()->id))
            return FAIL(invalid_project_id_authentication);
    }
    if (!project_accepts_secret(secret))
        return FAILF(unauthorized_credentials,
                     "The secret is not right. `postern credentials` prints the one in use.");
    return NULL;
}
