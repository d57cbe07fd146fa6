#include "base/env.h"
#include "base/memory.h"
#include "config/config.h"
#include "config/quantity.h"
#include "tests/unit/unit.h"

#define SPACE "namespaces:\n  - name: default\n"
#define CLUSTER "cluster:\n  etcd: http://127.0.0.1:2379\n"
#define WEST "destinations:\n  - name: west\n"
#define WEST_AT_URL WEST "    url: http://127.0.0.1:8481\n"

static struct config *parse_bytes(struct slice bytes)
{
    struct error error;
    struct config *config = config_parse("site.yaml", bytes, &error);
    ck_assert_msg(config != NULL, "%s", error.message);
    return config;
}

static struct config *parse(const char *text)
{
    return parse_bytes(slice_of_text(text));
}

static void expect_refusal(struct slice bytes, int line, const char *words)
{
    struct error error;
    ck_assert_ptr_null(config_parse("site.yaml", bytes, &error));
    ck_assert_int_eq(error.code, ERROR_INVALID);

    struct buffer prefix = {0};
    buffer_printf(&prefix, "site.yaml:%d: ", line);
    ck_assert_msg(strncmp(error.message, (const char *)prefix.data, prefix.size) == 0 &&
                      strstr(error.message, words) != NULL,
                  "expected line %d and \"%s\" in: %s", line, words, error.message);
    buffer_free(&prefix);
}

static const char *const EMPTY_FILES[] = {
    "", "# nothing\n", "---\n", "{}", "node:\nnamespaces:\ndestinations: []\n---\n",
};

START_TEST(an_empty_file_gives_the_defaults)
{
    struct config *config = parse(EMPTY_FILES[_i]);
    ck_assert_str_eq(config->site, "local");
    ck_assert_str_eq(config->node_name, "local");
    ck_assert_str_eq(config->data_dir, "./tombship-data");
    ck_assert_str_eq(config->resp_address.host, "127.0.0.1");
    ck_assert_uint_eq(config->http_address.port, 8480);
    ck_assert_int_eq(config->log_level, LOG_INFO);
    ck_assert_uint_eq(config->destination_count, 0);
    ck_assert_uint_eq(config->namespace_count, 1);

    const struct namespace_config *space = config->namespaces;
    ck_assert_str_eq(space->name, "default");
    ck_assert(space->storage == STORAGE_DEVICE && space->commit == COMMIT_DEVICE);
    ck_assert(space->durable_delete);
    ck_assert_uint_eq(space->defrag_sleep_ns, MILLISECOND);
    ck_assert_uint_eq(space->tomb_raider_eligible_age_ns, HOUR);
    config_free(config);
}
END_TEST

START_TEST(the_settings_of_a_node_reach_their_fields)
{
    struct config *config =
        parse("node: {site: east, name: east-1, data-dir: /srv/données, max-clock-skew: 2}\n"
              "listen: {resp: '[::1]:1', http: 'localhost:65535'}\n"
              "log: {level: warning}\n"
              "digest-log: {size: 64KiB}\n");
    ck_assert_str_eq(config->site, "east");
    ck_assert_str_eq(config->node_name, "east-1");
    ck_assert_str_eq(config->data_dir, "/srv/données");
    ck_assert_uint_eq(config->max_clock_skew_ns, 2 * SECOND);
    ck_assert_str_eq(config->resp_address.host, "::1");
    ck_assert_uint_eq(config->resp_address.port, 1);
    ck_assert_str_eq(config->http_address.host, "localhost");
    ck_assert_uint_eq(config->http_address.port, 65535);
    ck_assert_int_eq(config->log_level, LOG_WARNING);
    ck_assert_uint_eq(config->digest_log_size, 64 * KIB);
    config_free(config);
}
END_TEST

START_TEST(the_settings_of_a_namespace_reach_their_fields)
{
    struct config *config = parse(SPACE "    commit: async\n"
                                        "    durable-delete: false\n"
                                        "    conflict-resolution-policy: generation\n"
                                        "    default-ttl: 90\n"
                                        "    segment-size: 2MiB\n"
                                        "    max-record-size: 1000\n"
                                        "    max-disk-size: 1GB\n"
                                        "    max-memory-size: 3MiB\n"
                                        "    evict-disk-pct: 70\n"
                                        "    evict-memory-pct: 80%\n"
                                        "    defrag-lwm-pct: 40\n"
                                        "    defrag-sleep: 5\n"
                                        "    erase-within: 2h\n"
                                        "    tomb-raider-period: 5m\n"
                                        "    tomb-raider-eligible-age: 0\n"
                                        "    tomb-raider-sleep: 7ms\n"
                                        "  - {name: cache, storage: memory}\n");
    const struct namespace_config *space = config->namespaces;
    ck_assert(space->commit == COMMIT_ASYNC && !space->durable_delete);
    ck_assert_int_eq(space->conflict_policy, CONFLICT_GENERATION);
    ck_assert_uint_eq(space->default_ttl_ns, 90 * SECOND);
    ck_assert_uint_eq(space->segment_size, 2 * MIB);
    ck_assert_uint_eq(space->max_record_size, 1000);
    ck_assert_uint_eq(space->max_disk_size, 1000000000);
    ck_assert_uint_eq(space->max_memory_size, 3 * MIB);
    ck_assert_uint_eq(space->evict_disk_pct, 70);
    ck_assert_uint_eq(space->evict_memory_pct, 80);
    ck_assert_uint_eq(space->defrag_lwm_pct, 40);
    ck_assert_uint_eq(space->defrag_sleep_ns, 5 * MICROSECOND);
    ck_assert_uint_eq(space->erase_within_ns, 2 * HOUR);
    ck_assert_uint_eq(space->tomb_raider_period_ns, 5 * MINUTE);
    ck_assert_uint_eq(space->tomb_raider_eligible_age_ns, 0);
    ck_assert_uint_eq(space->tomb_raider_sleep_ns, 7 * MILLISECOND);
    ck_assert_uint_eq(config->namespace_count, 2);
    ck_assert(space[1].storage == STORAGE_MEMORY && space[1].durable_delete);
    config_free(config);
}
END_TEST

START_TEST(the_settings_of_a_destination_reach_their_fields)
{
    struct config *config =
        parse("namespaces: [{name: a}, {name: b, conflict-resolution-policy: generation}]\n" WEST
              "    url: [http://127.0.0.1:8481/proxy/]\n"
              "    delete-shipping-enabled: no\n"
              "    reconcile-period: 3h\n"
              "    max-bytes-per-second: 1MB\n"
              "    sets: &chosen [user, '']\n"
              "    namespaces: [a]\n"
              "  - {name: north, url: 'http://[::1]:1', ignore-sets: *chosen, namespaces: []}\n");
    const struct destination_config *west = &config->destinations[0];
    ck_assert_str_eq(west->urls.names[0], "http://127.0.0.1:8481/proxy");
    ck_assert(!west->delete_shipping_enabled);
    ck_assert_uint_eq(west->reconcile_period_ns, 3 * HOUR);
    ck_assert_uint_eq(west->max_bytes_per_second, 1000000);
    ck_assert(west->sets.given && west->sets.count == 2 && !west->ignore_sets.given);
    ck_assert_str_eq(west->sets.names[1], "");
    ck_assert(config_ships_namespace(west, "a") && !config_ships_namespace(west, "b"));

    const struct destination_config *north = &config->destinations[1];
    ck_assert(north->delete_shipping_enabled && !config_ships_namespace(north, "a"));
    ck_assert_str_eq(north->ignore_sets.names[0], "user");
    config_free(config);
}
END_TEST

START_TEST(segment_size_and_record_size_follow_each_other)
{
    struct config *config = parse("namespaces:\n"
                                  "  - {name: a, segment-size: 64KiB}\n"
                                  "  - {name: b, segment-size: 64MiB}\n"
                                  "  - {name: c, max-record-size: 64MiB}\n"
                                  "  - {name: d, max-record-size: 1KiB}\n");
    ck_assert_uint_eq(config->namespaces[0].max_record_size, 32 * KIB);
    ck_assert_uint_eq(config->namespaces[1].max_record_size, MIB);
    ck_assert_uint_eq(config->namespaces[2].segment_size, 128 * MIB);
    ck_assert_uint_eq(config->namespaces[3].segment_size, 8 * MIB);
    config_free(config);
}
END_TEST

static const struct {
    const char *text;
    int line;
    const char *words;
} MISTAKES[] = {
    {SPACE "    tomb-raider-perid: 5m\n", 3, "did you mean `tomb-raider-period`?"},
    {"node:\n  DATA_DIR: x\n", 2, "did you mean `data-dir`?"},
    {"\nsegment-size: 1MiB\n", 2, "belongs in an item of `namespaces`"},
    {"node:\n  colour: red\n", 2, "use one of site, name, data-dir, max-clock-skew"},
    {"node:\n  \"a\\nb\": 1\n", 2, "`a\\x0ab`"},
    {SPACE "    commit: async\n    commit: async\n", 4, "`commit` is already set on line 3"},
    {SPACE "    defrag-lwm-pct: 100\n", 3, "`defrag-lwm-pct`: `100` is out of range; use 0 to 99"},
    {SPACE "    tomb-raider-period: 0\n", 3, "out of range"},
    {SPACE "    default-ttl: 5us\n", 3, "or 0 for none"},
    {SPACE "    default-ttl: -1\n", 3, "is not a duration"},
    {SPACE "    segment-size: 8M\n", 3, "is not a size"},
    {SPACE "    storage: ssd\n", 3, "is not one of device, memory"},
    {SPACE "    durable-delete: maybe\n", 3, "is not true or false"},
    {SPACE "    commit:\n", 3, "`commit` has no value"},
    {SPACE "    commit: [async]\n", 3, "not a list"},
    {SPACE "    max-record-size: 1MiB\n    segment-size: 1MiB\n", 4, "raise it to 2MiB"},
    {SPACE "    max-disk-size: 8MiB\n", 3, "at least two segments"},
    {SPACE "    storage: memory\n    max-disk-size: 1GB\n", 4, "use `max-memory-size`"},
    {SPACE "    evict-disk-pct: 80\n", 3, "share of `max-disk-size`"},
    {SPACE "    evict-memory-pct: 80\n", 3, "share of `max-memory-size`"},
    {SPACE "    conflict-resolution-policy: generation\n" WEST_AT_URL, 3, "counts generations"},
    {SPACE "  - storage: memory\n", 3, "two namespaces named `default`"},
    {"namespaces: []\n", 1, "1 to 64"},
    {"namespaces:\n  name: a\n", 2, "must be a list"},
    {"namespaces: [a, b]\n", 1, "such as `name: ...`"},
    {"namespaces:\n  - name: ../up\n", 2, "is not a name"},
    {"digest-log: {size: 65535}\n", 1, "use 64KiB to"},
    {"node: {data-dir: ~/data}\n", 1, "write the path in full"},
    {"node: {data-dir: ''}\n", 1, "is empty"},
    {"listen:\n  resp: 0.0.0.0:6379\n", 2, "not a loopback address"},
    {"listen:\n  http: '[::]:80'\n", 2, "not a loopback address"},
    {"listen:\n  http: 127.0.0.1.example:80\n", 2, "not a loopback address"},
    {"listen:\n  resp: 6379\n", 2, "is not an address"},
    {"listen:\n  resp: 127.0.0.1:65536\n", 2, "is not an address"},
    {"listen:\n  resp: 127.0.0.1:8480\n", 2, "both use port 8480"},
    {WEST, 2, "needs a `url`"},
    {"destinations:\n  - url: http://127.0.0.1:1\n", 2, "needs a `name`"},
    {"node: {site: west}\n" WEST_AT_URL, 3, "own site"},
    {WEST_AT_URL "  - {name: west, url: 'http://127.0.0.1:1'}\n", 4, "two destinations"},
    {WEST "    url: 127.0.0.1:8481\n", 3, "is not the URL"},
    {WEST "    url: http://\n", 3, "is not the URL"},
    {WEST "    url: http://127.0.0.1:99999\n", 3, "is not the URL"},
    {WEST "    url: http://me:secret@127.0.0.1\n", 3, "may not hold a login"},
    {WEST "    url: https://ada:secret@127.0.0.1\n", 3, "use `user` and `password-file`"},
    {WEST "    url: https://127.0.0.1\n    user: east\n", 4, "go together"},
    {WEST "    url: https://127.0.0.1\n    kafka: {}\n", 3, "and not both"},
    {WEST "    url: [http://127.0.0.1:1, 127.0.0.1:2]\n", 3, "not the URL of a node"},
    {WEST "    kafka: {topik: changes}\n", 3, "did you mean `topic`?"},
    {WEST "    kafka: {partitions: 1.5}\n", 3, "not a whole number"},
    {WEST "    kafka: {properties: [a]}\n", 3, "`name: value` lines"},
    {WEST "    kafka:\n      properties:\n        a: 1\n        a: 2\n", 6, "set twice"},
    {WEST "    topic: changes\n", 3, "belongs under a destination's `kafka`"},
    {WEST_AT_URL "    sets: [a]\n    ignore-sets: [b]\n", 5, "exclude each other"},
    {WEST_AT_URL "    sets:\n      - a\n      - 'user:'\n", 6, "is not a set"},
    {WEST_AT_URL "    sets: [a, a]\n", 4, "lists `a` twice"},
    {WEST_AT_URL "    sets:\n", 4, "must be a list"},
    {WEST_AT_URL "    namespaces: [other]\n", 4, "no namespace `other`"},
    {"\ncluster: {}\n", 2, "`cluster` needs `etcd`"},
    {CLUSTER "  min-copies: 3\n", 3, "above `replication-factor`"},
    {CLUSTER "  etcd-user: a\n", 3, "go together"},
    {CLUSTER "  advertise-resp: 0.0.0.0:1\n", 3, "others cannot reach"},
    {CLUSTER "namespaces: [{conflict-resolution-policy: generation}]\n", 3, "in a cluster"},
    {CLUSTER "users: [{name: a, roles: [read], password-file: p}]\n", 2, "log in to each other"},
    {"users: []\nlisten: {resp: 0.0.0.0:1}\n", 2, "not a loopback address"},
    {"users:\n  - {name: a, password-file: p}\n", 2, "needs a `name` and `roles`"},
    {"users:\n  - {name: a, roles: [read]}\n", 2, "needs a `password-file` or"},
    {"users:\n  - {name: a, roles: [root]}\n", 2, "not one of read, write, admin"},
    {"users:\n  - {name: a, roles: [read], site: b}\n", 2, "lacks the role `ship`"},
    {"users:\n  - {name: a, roles: [read], certificate-name: a}\n", 2, "`ca` under `tls`"},
    {"users:\n  - &a {name: a, roles: [read], password-file: p}\n  - *a\n", 2, "two users"},
    {"tls:\n  cert: a.crt\n", 2, "go together"},
    {"just words\n", 1, "expected `key: value`"},
    {"node:\n  site:\u00a0x\n  name: b\n", 2, "no-break space"},
    {"node:\n\tsite: a\n", 2, "indent with spaces"},
    {"node:\n  site: a\n name: b\n", 3, "not valid YAML"},
    {"node:\n  site: \"a\\0b\"\n", 2, "NUL"},
    {"node:\n  # caf\xe9 au lait\n", 2, "UTF-8"},
    {"node: {}\n---\nlog: {}\n", 3, "second YAML document"},
    {"node:\n  site: !env SITE\n", 2, "tag"},
    {"node:\n  <<: {site: a}\n", 2, "is not merged"},
    {"node:\n  site: *missing\n", 2, "undefined alias"},
    {"namespaces: &loop [*loop]\n", 1, "expected `key: value`"},
    {"? [a]\n: b\n", 1, "name of a setting"},
};

START_TEST(a_mistake_is_named_with_its_line)
{
    expect_refusal(slice_of_text(MISTAKES[_i].text), MISTAKES[_i].line, MISTAKES[_i].words);
}
END_TEST

START_TEST(a_file_that_is_too_deep_is_refused)
{
    struct buffer text = {0};
    buffer_printf(&text, "\nnode: ");
    memset(buffer_reserve(&text, MIB / 2), '[', MIB / 2);
    text.size += MIB / 2;
    expect_refusal(buffer_slice(&text), 2, "too deep");
    buffer_free(&text);
}
END_TEST

static const struct {
    const char *mark;
    const char *newline;
    bool nul_before;
    bool nul_after;
} ENCODINGS[] = {
    {"\xef\xbb\xbf", "\n", false, false},
    {"", "\r\n", false, false},
    {"\xff\xfe", "\r\n", false, true},
    {"\xfe\xff", "\n", true, false},
    {"", "\n", false, true},
    {"", "\n", true, false},
};

static struct buffer encode(const char *text, int encoding)
{
    struct buffer bytes = {0};
    buffer_put_slice(&bytes, slice_of_text(ENCODINGS[encoding].mark));
    for (; *text != '\0'; text++) {
        struct slice spelled =
            *text == '\n' ? slice_of_text(ENCODINGS[encoding].newline) : slice_of(text, 1);
        for (size_t i = 0; i < spelled.size; i++) {
            buffer_put(&bytes, "", ENCODINGS[encoding].nul_before);
            buffer_put_u8(&bytes, spelled.data[i]);
            buffer_put(&bytes, "", ENCODINGS[encoding].nul_after);
        }
    }
    return bytes;
}

START_TEST(the_encoding_changes_neither_values_nor_line_numbers)
{
    struct buffer good = encode(SPACE "    default-ttl: 5m\n", _i);
    struct config *config = parse_bytes(buffer_slice(&good));
    ck_assert_uint_eq(config->namespaces[0].default_ttl_ns, 5 * MINUTE);
    config_free(config);
    buffer_free(&good);

    struct buffer bad = encode(SPACE "    default-tl: 5m\n", _i);
    expect_refusal(buffer_slice(&bad), 3, "default-ttl");
    buffer_free(&bad);
}
END_TEST

START_TEST(a_file_with_any_byte_changed_is_read_or_refused_with_a_line)
{
    static const char REPLACEMENTS[] = "\0\n\t :-[]{}&*!\"'#%9\xff";
    char text[] = "listen: {resp: '[::1]:1'}\n" SPACE "    max-disk-size: 1.5GB\n" WEST_AT_URL
                  "    sets: [a, b]\n";
    for (size_t at = 0; at < sizeof text - 1; at++) {
        char original = text[at];
        for (size_t i = 0; i < sizeof REPLACEMENTS - 1; i++) {
            text[at] = REPLACEMENTS[i];
            struct error error;
            struct config *config = config_parse("f", slice_of(text, sizeof text - 1), &error);
            ck_assert(config != NULL || strspn(error.message, "f:0123456789") > strlen("f::"));
            config_free(config);
        }
        text[at] = original;
    }
}
END_TEST

START_TEST(quantities_take_fractions_and_refuse_what_is_ambiguous)
{
    uint64_t value = 0;
    ck_assert(config_parse_duration("1.5h", SECOND, &value) && value == 90 * MINUTE);
    ck_assert(config_parse_duration("30 s", MICROSECOND, &value) && value == 30 * SECOND);
    ck_assert(config_parse_duration("0.0000000001", SECOND, &value) && value == 1);
    ck_assert(quantity_parse_size("1.5 gib", &value) && value == 3 * GIB / 2);

    static const char *const REFUSED[] = {
        "",     "s",  "-1",    "1.",         "1,5s",          "1e3",
        "0x10", "5M", "1h30m", "999999999d", "99999999999GB", "18446744073709551617",
    };
    for (size_t i = 0; i < COUNT_OF(REFUSED); i++) {
        ck_assert_msg(!config_parse_duration(REFUSED[i], SECOND, &value), "%s", REFUSED[i]);
        ck_assert_msg(!quantity_parse_size(REFUSED[i], &value), "%s", REFUSED[i]);
    }
    ck_assert(!quantity_parse_size("65.536", &value));
    ck_assert(!quantity_parse_percent("0.5", &value));
}
END_TEST

START_TEST(a_name_is_short_and_safe_in_a_path)
{
    char longest[NAME_SIZE];
    memset(longest, 'a', sizeof longest);
    ck_assert(config_is_name(slice_of(longest, NAME_SIZE - 1)));
    ck_assert(!config_is_name(slice_of(longest, NAME_SIZE)));
    ck_assert(config_is_name(slice_of_text("9a_B.c-d")));
    ck_assert(!config_is_name(slice_of_text("")) && !config_is_name(slice_of_text("..")));
    ck_assert(!config_is_name(slice_of_text("a/b")) && !config_is_name(slice_of("a\0b", 3)));
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, an_empty_file_gives_the_defaults, 0, COUNT_OF(EMPTY_FILES));
    tcase_add_test(tests, the_settings_of_a_node_reach_their_fields);
    tcase_add_test(tests, the_settings_of_a_namespace_reach_their_fields);
    tcase_add_test(tests, the_settings_of_a_destination_reach_their_fields);
    tcase_add_test(tests, segment_size_and_record_size_follow_each_other);
    tcase_add_loop_test(tests, a_mistake_is_named_with_its_line, 0, COUNT_OF(MISTAKES));
    tcase_add_test(tests, a_file_that_is_too_deep_is_refused);
    tcase_add_loop_test(tests, the_encoding_changes_neither_values_nor_line_numbers, 0,
                        COUNT_OF(ENCODINGS));
    tcase_add_test(tests, a_file_with_any_byte_changed_is_read_or_refused_with_a_line);
    tcase_add_test(tests, quantities_take_fractions_and_refuse_what_is_ambiguous);
    tcase_add_test(tests, a_name_is_short_and_safe_in_a_path);
}
