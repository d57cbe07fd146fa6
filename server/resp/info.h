/* What the server says about itself. */
#pragma once

/* Clients choose their commands by this version, which is the one whose replies are given. */
#define REDIS_VERSION "7.0.0"
#define REDIS_VERSION_NUMBER 0x070000
