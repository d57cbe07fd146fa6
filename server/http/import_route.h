/* What a client of the import route must know. */
#pragma once

/* The most lines, blank ones included, that one request may hold. */
#define IMPORT_LINES_MAX 1000
