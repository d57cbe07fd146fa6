# The harness compiles the shims itself. This target only gives clang-tidy their compile commands.
file(GLOB_RECURSE shims CONFIGURE_DEPENDS *.c)
add_library(e2e_shims OBJECT EXCLUDE_FROM_ALL ${shims})
