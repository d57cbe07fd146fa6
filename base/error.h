/* One error type for the whole program. A function that can fail returns false or NULL and fills
 * a `struct error`; each caller on the way up may put its own context in front. A message names
 * the thing, the cause and, where there is one, the remedy. */
#pragma once

#include <stdbool.h>

enum error_code {
    ERROR_NONE,
    ERROR_INVALID,     /* bad input or usage */
    ERROR_NOT_FOUND,   /* no such file, name or record */
    ERROR_TOO_LARGE,   /* past a limit on size */
    ERROR_FULL,        /* out of disk, or at a configured limit */
    ERROR_IO,          /* the operating system refused */
    ERROR_DAMAGED,     /* stored or received bytes fail their checks */
    ERROR_BUSY,        /* locked, loading or stopping */
    ERROR_UNSUPPORTED, /* a newer format, or a feature that this binary lacks */
    ERROR_UNREACHABLE, /* a peer did not answer */
};

#define ERROR_MESSAGE_SIZE 512

struct error {
    enum error_code code;
    char message[ERROR_MESSAGE_SIZE];
};

/* These return false, so that a failing function can end in `return error_set(...)`. */
bool error_set(struct error *error, enum error_code code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Sets "<message>: <text of errno_value>", with the code that fits the errno value. */
bool error_set_errno(struct error *error, int errno_value, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Puts "<context>: " in front of the message, and keeps the code. */
bool error_wrap(struct error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* The static analyzer sees one file at a time, and would follow paths on which these succeed. */
#ifdef __clang_analyzer__
#define error_set(...) (error_set(__VA_ARGS__), false)
#define error_set_errno(...) (error_set_errno(__VA_ARGS__), false)
#define error_wrap(...) (error_wrap(__VA_ARGS__), false)
#endif

/* A short lower-case name, such as "too-large". */
const char *error_code_name(enum error_code code);
