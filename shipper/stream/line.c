#include "shipper/internal.h"

#include <stdio.h>
#include <stdlib.h>

#define SECURE_SCHEME "https:"

struct line *line_hold(struct shipper *shipper, struct destination *destination, const char *name)
{
    for (size_t i = 0; i < shipper->lines.count; i++) {
        struct line *line = shipper->lines.items[i];
        if (line->destination == destination && strcmp(line->name, name) == 0) {
            line->users++;
            return line;
        }
    }

    struct line *line = memory_new(1, sizeof *line);
    *line = (struct line){.shipper = shipper, .destination = destination, .url = "", .users = 1};
    (void)snprintf(line->name, sizeof line->name, "%s", name);
    LIST_PUSH(shipper->lines, line);
    return line;
}

void line_release(struct line *line)
{
    line->users--;
}

void line_learn(struct line *line, const char *url)
{
    if (strcmp(line->learnt_url, url) != 0) {
        (void)snprintf(line->learnt_url, sizeof line->learnt_url, "%s", url);
        line->turn = 0;
        line->must_redial = true;
    }
}

/* A node's own URL has every other turn. */
static const char *url_of_turn(const struct line *line)
{
    const struct name_list *configured = &line->destination->config->urls;
    if (line->learnt_url[0] == '\0') {
        return configured->count == 0 ? "" : configured->names[line->turn % configured->count];
    }
    bool is_own = line->turn % 2 == 0 || configured->count == 0;
    return is_own ? line->learnt_url : configured->names[line->turn / 2 % configured->count];
}

static bool is_secure(const char *url)
{
    return strncasecmp(url, SECURE_SCHEME, strlen(SECURE_SCHEME)) == 0;
}

static void hang_up(struct line *line)
{
    struct transport *transport = line->transport;
    line->transport = NULL;
    if (transport != NULL) {
        transport->close(transport);
    }
}

bool line_open(struct line *line, struct error *error)
{
    if (line->must_redial) {
        hang_up(line);
        line->must_redial = false;
    }
    if (line->transport != NULL) {
        return true;
    }

    const struct destination_config *config = line->destination->config;
    line->url = url_of_turn(line);
    if (config->urls.count > 0 && is_secure(config->urls.names[0]) && !is_secure(line->url)) {
        return error_set(error, ERROR_INVALID, "%s gives its address as %s, which is not https",
                         line->name, line->url);
    }
    const struct dialer *dialer = &line->shipper->dialer;
    line->transport = dialer->dial(dialer->context, config, line->url, error);
    return line->transport != NULL;
}

static bool has_working_sibling(const struct line *line)
{
    const struct shipper *shipper = line->shipper;
    for (size_t i = 0; i < shipper->lines.count; i++) {
        const struct line *other = shipper->lines.items[i];
        if (other->destination == line->destination && other->users > 0 && !other->is_failing) {
            return true;
        }
    }
    return false;
}

/* While another node of the destination answers, it tells of any change of address. */
void line_note_failure(struct line *line)
{
    const char *before = url_of_turn(line);
    line->is_failing = true;
    line->turn = line->learnt_url[0] != '\0' && has_working_sibling(line) ? 0 : line->turn + 1;
    line->must_redial = line->must_redial || strcmp(before, url_of_turn(line)) != 0;
}

void line_note_success(struct line *line)
{
    line->is_failing = false;
}

void lines_close_unused(struct line_list *lines)
{
    for (size_t i = lines->count; i-- > 0;) {
        struct line *line = lines->items[i];
        if (line->users == 0) {
            lines->items[i] = lines->items[--lines->count];
            hang_up(line);
            free(line);
        }
    }
}
