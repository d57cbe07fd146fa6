# libFuzzer needs clang, so `run` makes a build of its own with TOMBSHIP_FUZZ. See docs/fuzzing.md.
set(targets batch config digestlog http resp segment)

if(NOT TOMBSHIP_FUZZ)
    # This target only gives clang-tidy the compile commands.
    file(GLOB sources CONFIGURE_DEPENDS *.c)
    add_library(fuzz_sources OBJECT EXCLUDE_FROM_ALL ${sources})

    add_test(NAME fuzz_build COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run --build-only)
    set_tests_properties(fuzz_build PROPERTIES FIXTURES_SETUP fuzzers LABELS slow)
    foreach(target ${targets})
        add_test(NAME fuzz_${target} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run ${target})
        set_tests_properties(fuzz_${target} PROPERTIES FIXTURES_REQUIRED fuzzers LABELS slow)
    endforeach()
    return()
endif()

add_library(fuzz_support STATIC fuzz.c)
target_link_libraries(fuzz_support PUBLIC sim_world)

function(add_fuzzer target layer)
    add_executable(${target}_fuzz ${target}_fuzz.c ${ARGN})
    target_link_libraries(${target}_fuzz PRIVATE fuzz_support ${layer})
    target_link_options(${target}_fuzz PRIVATE -fsanitize=fuzzer)
    if(blind_checksum.c IN_LIST ARGN)
        target_link_options(${target}_fuzz PRIVATE -Wl,--wrap=checksum)
    endif()
    add_dependencies(fuzzers ${target}_fuzz)
endfunction()

add_custom_target(fuzzers)
add_fuzzer(batch tombship_shipper site.c)
add_fuzzer(config tombship_config)
add_fuzzer(digestlog tombship_digestlog blind_checksum.c)
add_fuzzer(http tombship_base ../../server/http/message.c)
add_fuzzer(resp tombship_base ../../server/resp/parser.c ../../server/resp/pattern.c)
add_fuzzer(segment tombship_shipper site.c blind_checksum.c)
