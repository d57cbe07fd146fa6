/* What an operator's order does to streams, feeds and sites. `orders.h` makes it last. */
#pragma once

#include "shipper/keyspace.h"
#include "shipper/shipper.h"

/* Carries an order out in one namespace. Returns whether the name is known there. */
bool steering_apply(struct keyspace *keyspace, enum steering order, const char *name,
                    uint64_t time);
