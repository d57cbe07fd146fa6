#include "cli/target.h"

#include "base/memory.h"
#include "cli/line_reader.h"

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

#define PASSWORD_SIZE_MAX (4 * KIB)
#define PLAIN_SCHEME "http://"

/* An empty variable counts as unset. */
static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value == NULL || value[0] == '\0' ? NULL : value;
}

static const char *setting(const struct invocation *invocation, enum option_id option)
{
    const char *given = invocation->options[option];
    return given != NULL ? given : variable(option_variable(option));
}

static char *read_password(const char *path, struct error *error)
{
    struct line_reader *reader = line_reader_open(path, PASSWORD_SIZE_MAX, error);
    if (reader == NULL) {
        error_wrap(error, "the password file %s", path);
        return NULL;
    }

    struct slice line = {0};
    struct buffer password = {0};
    if (line_reader_next(reader, &line, error) == LINE_FAILED) {
        error_wrap(error, "the password file %s", path);
    } else if (line.size == 0 || memchr(line.data, '\0', line.size) != NULL) {
        error_set(error, ERROR_INVALID, "the first line of %s should be the password", path);
    } else {
        buffer_printf(&password, "%.*s", (int)line.size, (const char *)line.data);
    }

    line_reader_close(reader);
    return (char *)password.data;
}

static char *find_password(const struct invocation *invocation, struct error *error)
{
    const char *path = setting(invocation, OPTION_PASSWORD_FILE);
    if (path != NULL) {
        return read_password(path, error);
    }

    const char *password = variable("TOMBSHIP_PASSWORD");
    if (password == NULL && isatty(STDIN_FILENO) == 1) {
        password = getpass("Password: ");
    }
    if (password == NULL) {
        error_set(error, ERROR_INVALID,
                  "the user needs a password; give --password-file, or set TOMBSHIP_PASSWORD");
        return NULL;
    }
    return memory_copy_text(password);
}

static bool log_in(struct client *client, const struct invocation *invocation, struct error *error)
{
    const char *user = setting(invocation, OPTION_USER);
    if (user == NULL) {
        return !invocation_has(invocation, OPTION_PASSWORD_FILE) ||
               error_set(error, ERROR_INVALID, "--password-file needs --user or TOMBSHIP_USER");
    }
    /* It is not repeated, since it may be "name:password". */
    if (!config_is_name(slice_of_text(user))) {
        return error_set(error, ERROR_INVALID,
                         "--user or TOMBSHIP_USER must be a user's name alone; the password goes "
                         "in --password-file or TOMBSHIP_PASSWORD");
    }

    char *password = find_password(invocation, error);
    if (password == NULL) {
        return false;
    }
    client_set_login(client, user, password);
    free(password);
    return true;
}

/* libcurl would find out only in the handshake, and not say which file it was. */
static bool check_file(const struct invocation *invocation, const char *what, const char *path,
                       struct error *error)
{
    if (path == NULL) {
        return true;
    }

    struct file *file = invocation->disk->open(invocation->disk, path, OPEN_READ, error);
    if (file == NULL) {
        return error_wrap(error, "%s", what);
    }
    invocation->disk->close(file);
    return true;
}

static bool check_tls(const struct invocation *invocation, const char *url,
                      const struct client_tls *tls, struct error *error)
{
    bool is_asked_for = invocation_has(invocation, OPTION_CA) ||
                        invocation_has(invocation, OPTION_CERT) ||
                        invocation_has(invocation, OPTION_KEY);
    if (strncasecmp(url, PLAIN_SCHEME, strlen(PLAIN_SCHEME)) == 0) {
        return !is_asked_for ||
               error_set(error, ERROR_INVALID, "--ca, --cert and --key need an https:// URL");
    }
    if (tls->key != NULL && tls->cert == NULL) {
        return error_set(error, ERROR_INVALID, "--key needs --cert or TOMBSHIP_CERT");
    }

    return check_file(invocation, "--ca", tls->ca, error) &&
           check_file(invocation, "--cert", tls->cert, error) &&
           check_file(invocation, "--key", tls->key, error);
}

struct client *target_connect(const struct invocation *invocation, struct error *error)
{
    const struct client_tls tls = {
        .ca = setting(invocation, OPTION_CA),
        .cert = setting(invocation, OPTION_CERT),
        .key = setting(invocation, OPTION_KEY),
    };

    const char *address = setting(invocation, OPTION_URL);
    address = address == NULL ? TARGET_DEFAULT_ADDRESS : address;
    const char *scheme = tls.ca != NULL || tls.cert != NULL || tls.key != NULL ? "https" : "http";

    struct buffer url = {0};
    if (strstr(address, "://") == NULL) {
        buffer_printf(&url, "%s://", scheme);
    }
    buffer_printf(&url, "%s", address);

    struct client *client = client_new((const char *)url.data, error);
    if (client != NULL) {
        client_set_tls(client, &tls);
        if (!check_tls(invocation, (const char *)url.data, &tls, error) ||
            !log_in(client, invocation, error)) {
            error->code = ERROR_INVALID;
            client_free(client);
            client = NULL;
        }
    }
    buffer_free(&url);
    return client;
}
