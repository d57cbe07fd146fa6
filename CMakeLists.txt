cmake_minimum_required(VERSION 3.19)
project(tombship VERSION 0.1.0 LANGUAGES C)

option(TOMBSHIP_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(TOMBSHIP_TESTS "Build the unit tests and the simulators" OFF)
option(TOMBSHIP_FUZZ "Build for libFuzzer, with clang; tests/fuzz/run sets it" OFF)
option(TOMBSHIP_LTO "Optimize a Release build at link time" ON)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Release, RelWithDebInfo or Debug" FORCE)
endif()

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# No NDEBUG in any build: a store that stops on a broken invariant loses less than one that goes on.
set(CMAKE_C_FLAGS_RELEASE "-O2")
set(CMAKE_C_FLAGS_RELWITHDEBINFO "-O2 -g")
set(CMAKE_C_FLAGS_MINSIZEREL "-Os")

# Messages are cut to their buffers on purpose, so that warning is off.
add_compile_options(-Wall -Wextra -Werror -Wno-format-truncation -fstack-protector-strong)
add_compile_definitions(_GNU_SOURCE TOMBSHIP_VERSION="${PROJECT_VERSION}")
add_link_options(-Wl,-z,relro,-z,now)
include_directories(${PROJECT_SOURCE_DIR})
include_directories(SYSTEM ${PROJECT_BINARY_DIR}/generated)

if(TOMBSHIP_SANITIZE)
    set(SANITIZERS -fsanitize=address,undefined -fno-sanitize-recover=all)
    add_compile_options(${SANITIZERS} -O1 -g -fno-omit-frame-pointer)
    add_link_options(${SANITIZERS})
elseif(TOMBSHIP_LTO AND CMAKE_BUILD_TYPE STREQUAL "Release")
    include(CheckIPOSupported)
    check_ipo_supported(RESULT CMAKE_INTERPROCEDURAL_OPTIMIZATION)
    if(CMAKE_INTERPROCEDURAL_OPTIMIZATION AND CMAKE_C_COMPILER_ID STREQUAL "GNU")
        add_link_options(-flto=auto)
    endif()
endif()

# The warnings that count are GCC's, and clang-tidy's.
if(TOMBSHIP_FUZZ)
    add_compile_options(-fsanitize=fuzzer-no-link -gline-tables-only -w)
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(LIBRARIES IMPORTED_TARGET
    jansson libcrypto libcurl libevent libprotobuf-c libssl libxxhash libzstd
    lua5.1 lua5.1-bitop lua5.1-cjson rdkafka yaml-0.1)
find_library(HTTP_PARSER http_parser)
find_program(PROTOC_C protoc-c)
if(NOT LIBRARIES_FOUND OR NOT HTTP_PARSER OR NOT PROTOC_C)
    message(FATAL_ERROR "A library or protoc-c is missing. deploy/install-deps installs them all.")
endif()

# Makes the library tombship_FOLDER from a folder's C and .proto files. It links every folder that
# was added before it.
set(LOWER_LAYERS PkgConfig::LIBRARIES ${HTTP_PARSER} Threads::Threads m)
function(add_layer folder)
    file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*.c)
    file(GLOB_RECURSE schemas CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} ${folder}/*.proto)
    list(REMOVE_ITEM sources ${PROJECT_SOURCE_DIR}/cli/main.c)

    foreach(schema ${schemas})
        string(REGEX REPLACE "proto$" "pb-c" stem ${PROJECT_BINARY_DIR}/generated/${schema})
        add_custom_command(
            OUTPUT ${stem}.c ${stem}.h
            COMMAND ${PROTOC_C} --c_out=${PROJECT_BINARY_DIR}/generated ${schema}
            WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
            DEPENDS ${schema}
            VERBATIM)
        list(APPEND sources ${stem}.c)
    endforeach()

    add_library(tombship_${folder} STATIC ${sources})
    target_link_libraries(tombship_${folder} PUBLIC ${LOWER_LAYERS})
    set(LOWER_LAYERS tombship_${folder} PARENT_SCOPE)
endfunction()

file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/generated)
foreach(folder base config store digestlog shipper cluster server cli)
    add_layer(${folder})
endforeach()

# The status page and the OpenAPI description are built into the binary.
file(GLOB PAGE_ASSETS CONFIGURE_DEPENDS LIST_DIRECTORIES false
    server/page/assets/* server/http/*.yaml)
set(PAGE_TABLE ${PROJECT_BINARY_DIR}/generated/page_files.c)
add_custom_command(
    OUTPUT ${PAGE_TABLE}
    COMMAND ${CMAKE_COMMAND} "-DFILES=${PAGE_ASSETS}" -DOUTPUT=${PAGE_TABLE} -P embed.cmake
    WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/server/page
    DEPENDS server/page/embed.cmake ${PAGE_ASSETS}
    VERBATIM)
target_sources(tombship_server PRIVATE ${PAGE_TABLE})

add_executable(tombship cli/main.c)
target_link_libraries(tombship PRIVATE tombship_cli)

include(deploy/package/package.cmake)

if(TOMBSHIP_TESTS)
    enable_testing()
    file(GLOB test_lists CONFIGURE_DEPENDS tests/*/CMakeLists.txt)
    foreach(test_list ${test_lists})
        get_filename_component(test_folder ${test_list} DIRECTORY)
        add_subdirectory(${test_folder})
    endforeach()
endif()
