#include "server/metrics/trends.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define EVERY_NAMESPACE SIZE_MAX
#define THOUSANDTHS 1000.0

struct series_key {
    const char *name;
    size_t namespace_index;
    char destination[NAME_SIZE]; /* or "" */
};

struct series {
    struct series_key key;
    uint64_t first_step; /* it has a value for each step from this one, */
    uint64_t last_step;  /* to this one */
    uint64_t total;      /* of a rate: its counter at the last step */
    double values[TRENDS_POINTS];
};

struct trends {
    uint64_t step; /* the number of the newest point, from 1 */
    uint64_t times[TRENDS_POINTS];
    LIST(struct series *) series;
    size_t next; /* series are asked for in the same order each step, so a search begins here */
};

struct trends *trends_new(void)
{
    return memory_new(1, sizeof(struct trends));
}

void trends_free(struct trends *trends)
{
    for (size_t i = 0; i < trends->series.count; i++) {
        free(trends->series.items[i]);
    }
    free(trends->series.items);
    free(trends);
}

static double seconds_of(uint64_t ns)
{
    return (double)ns / (double)SECOND;
}

static struct series *find_or_add(struct trends *trends, const struct series_key *key)
{
    for (size_t tried = 0; tried < trends->series.count; tried++) {
        struct series *series = trends->series.items[trends->next++ % trends->series.count];
        if (series->key.namespace_index == key->namespace_index &&
            strcmp(series->key.name, key->name) == 0 &&
            strcmp(series->key.destination, key->destination) == 0) {
            return series;
        }
    }

    struct series *series = memory_new(1, sizeof *series);
    series->key = *key;
    series->first_step = trends->step;
    LIST_PUSH(trends->series, series);
    return series;
}

static void put_level(struct trends *trends, struct series_key key, const char *name, double level)
{
    key.name = name;
    struct series *series = find_or_add(trends, &key);
    series->values[trends->step % TRENDS_POINTS] = level;
    series->last_step = trends->step;
}

static void put_rate(struct trends *trends, struct series_key key, const char *name, uint64_t total)
{
    key.name = name;
    struct series *series = find_or_add(trends, &key);
    size_t at = trends->step % TRENDS_POINTS;

    if (series->last_step == 0) {
        series->first_step++; /* a rate takes two readings */
    } else {
        /* A stream that a reload made anew counts from 0 again. */
        uint64_t added = total >= series->total ? total - series->total : total;
        uint64_t elapsed = trends->times[at] - trends->times[series->last_step % TRENDS_POINTS];
        series->values[at] = (double)added / seconds_of(MAX(elapsed, 1));
    }
    series->total = total;
    series->last_step = trends->step;
}

static void drop_ended(struct trends *trends)
{
    size_t kept = 0;
    for (size_t i = 0; i < trends->series.count; i++) {
        if (trends->series.items[i]->last_step == trends->step) {
            trends->series.items[kept++] = trends->series.items[i];
        } else {
            free(trends->series.items[i]);
        }
    }
    trends->series.count = kept;
}

void trends_record(struct trends *trends, const struct sample *sample, uint64_t now)
{
    trends->times[++trends->step % TRENDS_POINTS] = now;
    trends->next = 0;
    put_rate(trends, (struct series_key){.namespace_index = EVERY_NAMESPACE}, "commands_per_second",
             sample->resp.commands);

    for (size_t i = 0; i < sample->namespaces.count; i++) {
        const struct namespace_sample *namespace = &sample->namespaces.items[i];
        struct series_key key = {.namespace_index = i};
        put_level(trends, key, "tombstones", (double)namespace->store.tombstones);
        put_rate(trends, key, "received_per_second", namespace->shipper.received_records);
    }

    for (size_t i = 0; i < sample->streams.count; i++) {
        const struct stream_sample *stream = &sample->streams.items[i];
        struct series_key key = {.namespace_index = stream->namespace_index};
        snprintf(key.destination, sizeof key.destination, "%s", stream->destination->name);
        put_level(trends, key, "lag_seconds", seconds_of(stream->stats.lag_ns));
        put_rate(trends, key, "shipped_per_second", stream->stats.shipped_records);
    }
    drop_ended(trends);
}

static json_t *rounded(double value)
{
    return json_real(round(value * THOUSANDTHS) / THOUSANDTHS);
}

static json_t *series_to_json(const struct series *series, uint64_t from_step)
{
    json_t *values = json_array();
    for (uint64_t step = from_step; step <= series->last_step; step++) {
        bool is_known = step >= series->first_step;
        json_array_append_new(values, is_known ? rounded(series->values[step % TRENDS_POINTS])
                                               : json_null());
    }

    const char *destination = series->key.destination;
    return json_pack("{s:s, s:o, s:o}", "name", series->key.name, "destination",
                     json_text(destination[0] == '\0' ? NULL : destination), "values", values);
}

json_t *trends_to_json(const struct trends *trends, size_t namespace_index, uint64_t now)
{
    uint64_t from_step = trends->step > TRENDS_POINTS ? trends->step - TRENDS_POINTS + 1 : 1;
    json_t *ages = json_array();
    for (uint64_t step = from_step; step <= trends->step; step++) {
        json_array_append_new(ages, rounded(seconds_of(now - trends->times[step % TRENDS_POINTS])));
    }

    json_t *list = json_array();
    for (size_t i = 0; i < trends->series.count; i++) {
        const struct series *series = trends->series.items[i];
        if (series->key.namespace_index == namespace_index ||
            series->key.namespace_index == EVERY_NAMESPACE) {
            json_array_append_new(list, series_to_json(series, from_step));
        }
    }
    return json_pack("{s:o, s:o}", "ages_seconds", ages, "series", list);
}
