/* One node's part in a truncation. A lone node truncates at once. A master in a cluster is asked
 * twice (`site_routes.c`): what its cutoff would be, and then to truncate at the site's. */
#include "server/http/routes.h"

#include "base/format.h"
#include "server/http/moment.h"
#include "server/http/relay.h"
#include "server/record_json.h"
#include "store/maintenance.h"
#include "store/share.h"

/* ---- The request ---- */

struct truncation {
    bool has_set;
    struct buffer set;
    uint64_t before; /* 0: now */
};

static bool read_before(const json_t *value, uint64_t *before, struct error *error)
{
    struct buffer text = {0};
    if (json_is_string(value)) {
        buffer_put(&text, json_string_value(value), json_string_length(value));
    } else {
        json_print(value, &text);
    }
    buffer_put_u8(&text, 0);

    bool is_valid = moment_parse((const char *)text.data, before, error);
    buffer_free(&text);
    return is_valid;
}

/* A null is refused: from a client that lost a variable, it would remove everything. */
static bool read_truncation_body(struct http_request *request, struct truncation *truncation,
                                 struct error *error)
{
    static const char *const fields[] = {"set", "before", NULL};
    json_t *body = http_body_object(request, fields, error);
    if (body == NULL) {
        return false;
    }

    const json_t *set = json_object_get(body, "set");
    const json_t *before = json_object_get(body, "before");
    if ((set != NULL && truncation->has_set) || (before != NULL && truncation->before != 0)) {
        return error_set(error, ERROR_INVALID, "the query and the body give the same option");
    }

    if (set != NULL && !bytes_from_json(set, &truncation->set, error)) {
        return error_wrap(error, "set");
    }
    truncation->has_set |= set != NULL;
    return before == NULL || read_before(before, &truncation->before, error) ||
           error_wrap(error, "before");
}

static bool read_truncation(struct http_request *request, struct truncation *truncation,
                            struct error *error)
{
    const char *set = http_query(request, "set");
    const char *before = http_query(request, "before");
    if (set != NULL && set[0] == '\0') {
        return error_set(error, ERROR_INVALID,
                         "set is empty; for the keys without a ':', send the body {\"set\": \"\"}");
    }
    if (set != NULL) {
        truncation->has_set = true;
        buffer_put_slice(&truncation->set, slice_of_text(set));
    }
    if (before != NULL && !moment_parse(before, &truncation->before, error)) {
        return error_wrap(error, "before");
    }
    if (request->body.size > 0 && !read_truncation_body(request, truncation, error)) {
        return false;
    }

    struct slice name = buffer_slice(&truncation->set);
    if (name.size > SET_NAME_SIZE_MAX || (name.size > 0 && memchr(name.data, ':', name.size))) {
        return error_set(error, ERROR_INVALID,
                         "\"%s\" is no set; give the text before the first ':' of its keys, of at "
                         "most %d bytes",
                         slice_printable(name).text, SET_NAME_SIZE_MAX);
    }
    return true;
}

/* ---- Truncating ---- */

/* Whether this node can do its part in this turn of the loop. If not, it has replied. The store
 * truncates all that this node masters, which must be its scope or more. */
static bool is_due(struct http_request *request)
{
    const struct cluster *cluster = node_cluster(request->node);
    if (cluster == NULL) {
        return true;
    }

    const struct member *self = cluster_view(cluster).self;
    struct partitions mastered = self == NULL ? PARTITIONS_NONE : self->mastered;
    return relay_keeps(request, partitions_either(relay_mandate(request)->scope, mastered),
                       TO_WRITE);
}

static bool check_cutoff(uint64_t cutoff, uint64_t latest, struct error *error)
{
    return cutoff <= latest || error_set(error, ERROR_INVALID, "the cutoff %s is in the future",
                                         format_time(cutoff).text);
}

/* As store_truncate. In a cluster, it sets `cutoff` to the one that it proposes or has used. */
static bool apply(struct http_request *request, const struct slice *set, uint64_t *cutoff,
                  struct store_access *access)
{
    const struct mandate *mandate = relay_mandate(request);
    struct env *env = node_env(request->node);
    uint64_t now = MAX(env->wall_ns(env), store_last_stamp(request->store));

    if (mandate->is_relayed && mandate->cutoff == 0) {
        *cutoff = *cutoff == 0 ? now : *cutoff;
        return check_cutoff(*cutoff, now + MILLISECOND, &access->error);
    }
    if (mandate->is_relayed) {
        *cutoff = mandate->cutoff;
        if (!check_cutoff(*cutoff,
                          now + node_config(request->node)->max_clock_skew_ns + MILLISECOND,
                          &access->error)) {
            return error_wrap(&access->error, "the clocks of the members differ too much");
        }
        /* So that a write after the truncation outlives it. */
        store_stamp_above(request->store, *cutoff);
    }
    return store_truncate(request->store, set, *cutoff, access) != STORE_FAILED;
}

void route_truncate(struct http_request *request)
{
    if (!is_due(request)) {
        return;
    }

    struct truncation truncation = {0};
    struct store_access access = {0};
    struct store *store = request->store;
    json_t *value = NULL;

    bool is_valid = read_truncation(request, &truncation, &access.error);
    struct slice name = buffer_slice(&truncation.set);
    const struct slice *set = truncation.has_set ? &name : NULL;

    if (is_valid && apply(request, set, &truncation.before, &access)) {
        uint64_t before = truncation.before != 0 ? truncation.before : store_last_stamp(store);
        value =
            json_pack("{s:s, s:o, s:o}", "namespace", store_config(store)->name, "set",
                      set == NULL ? json_null() : bytes_to_json(name), "before", json_time(before));
    }
    http_reply_when_durable(request, &access, value);
    buffer_free(&truncation.set);
}
