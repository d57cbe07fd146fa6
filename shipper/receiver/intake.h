/* Applies an admitted request to its store: records, then marks, then a step of a reconcile. */
#pragma once

#include "shipper/receiver/reception.h"

/* It ends by answering. */
void intake_serve(struct reception *reception);
