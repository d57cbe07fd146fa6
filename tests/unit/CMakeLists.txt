# Each NAME_test.c is a program of its own. Every other C file here is shared by all of them.
pkg_check_modules(CHECK REQUIRED IMPORTED_TARGET check)

file(GLOB tests CONFIGURE_DEPENDS *_test.c)
file(GLOB support CONFIGURE_DEPENDS *.c)
list(FILTER support EXCLUDE REGEX "_test\\.c$")

add_library(unit_support STATIC ${support})
target_link_libraries(unit_support PUBLIC tombship_config PkgConfig::CHECK)

foreach(test ${tests})
    get_filename_component(name ${test} NAME_WE)
    add_executable(${name} ${test})
    target_link_libraries(${name} PRIVATE unit_support)

    # A test links the layers up to the last one that it includes, and so builds without the rest.
    file(STRINGS ${test} includes REGEX "^#include")
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${test})
    foreach(folder base config store digestlog shipper cluster server cli)
        if(includes MATCHES "\"${folder}/")
            target_link_libraries(${name} PRIVATE tombship_${folder})
        endif()
    endforeach()
    if(includes MATCHES "\"tests/sim/")
        target_link_libraries(${name} PRIVATE sim_world)
    endif()

    add_test(NAME ${name} COMMAND ${name} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
    set_tests_properties(${name} PROPERTIES LABELS unit)
endforeach()
