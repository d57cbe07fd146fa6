/* Reads the files that settings name: passwords, certificates and keys. */
#pragma once

#include "config/config.h"

/* An error reads "<config's path>:LINE: what is wrong", and never shows what a file holds. */
bool secrets_read(struct config *config, struct disk *disk, struct error *error);
