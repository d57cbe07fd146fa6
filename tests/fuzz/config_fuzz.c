/* Any text is a configuration within its limits, or gets one line that names a line of the file. */
#include "base/memory.h"
#include "config/config.h"
#include "tests/fuzz/fuzz.h"

#include <stdlib.h>

#define FILE_NAME "node.yaml"
#define DECIMAL 10

static void check_refusal(const char *message, struct slice input)
{
    FUZZ_REQUIRE(strncmp(message, FILE_NAME ":", sizeof FILE_NAME) == 0);

    char *rest;
    unsigned long line = strtoul(message + sizeof FILE_NAME, &rest, DECIMAL);
    FUZZ_REQUIRE(line >= 1 && line <= input.size + 1);
    FUZZ_REQUIRE(rest[0] == ':' && rest[1] == ' ' && rest[2] != '\0');
    FUZZ_REQUIRE(strpbrk(rest, "\r\n\033") == NULL);
}

static void check_config(const struct config *config)
{
    FUZZ_REQUIRE(config_is_name(slice_of_text(config->site)));
    FUZZ_REQUIRE(config->data_dir[0] != '\0');
    FUZZ_REQUIRE(config->namespace_count >= 1 && config->namespace_count <= NAMESPACES_MAX);
    FUZZ_REQUIRE(config->destination_count <= DESTINATIONS_MAX);

    for (size_t i = 0; i < config->namespace_count; i++) {
        const struct namespace_config *space = &config->namespaces[i];
        FUZZ_REQUIRE(config_is_name(slice_of_text(space->name)));
        FUZZ_REQUIRE(space->segment_size >= SEGMENT_SIZE_MIN);
        FUZZ_REQUIRE(space->segment_size <= SEGMENT_SIZE_MAX);
        FUZZ_REQUIRE(space->max_record_size <= space->segment_size / 2);
    }
    for (size_t i = 0; i < config->destination_count; i++) {
        FUZZ_REQUIRE(config_is_name(slice_of_text(config->destinations[i].name)));
        FUZZ_REQUIRE(strcmp(config->destinations[i].name, config->site) != 0);
    }
}

void fuzz_one(struct slice input)
{
    struct error error;
    struct config *config = config_parse(FILE_NAME, input, &error);
    if (config == NULL) {
        check_refusal(error.message, input);
        return;
    }
    check_config(config);
    config_free(config);
}

/* tests/fuzz/run adds the example configurations. */
void fuzz_make_seeds(void)
{
    fuzz_add_seed(slice_of_text(
        "node: {site: east, name: east-1, data-dir: d, max-clock-skew: 1.5m}\n"
        "listen: {resp: '[::1]:6379', http: 'localhost:8480'}\n"
        "log: {level: debug}\n"
        "namespaces:\n"
        "  - {name: &n a, segment-size: 64KiB, max-disk-size: 1GB, evict-disk-pct: 80}\n"
        "  - {name: b, storage: memory, commit: async, durable-delete: no, defrag-sleep: 5}\n"
        "digest-log: {size: 64KiB}\n"
        "destinations:\n"
        "  - {name: west, url: 'http://127.0.0.1:1', sets: [user, \"\"], namespaces: [*n]}\n"));
}
