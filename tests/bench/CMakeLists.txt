# tests/bench/run builds these by name.
foreach(tool load relay)
    add_executable(bench_${tool} EXCLUDE_FROM_ALL tools/${tool}.c tools/tool.c)
endforeach()
target_sources(bench_load PRIVATE tools/latencies.c)
