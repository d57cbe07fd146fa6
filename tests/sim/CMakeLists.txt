# The simulated world: virtual time, processes and disks.
add_library(sim_world STATIC disk.c disk_calls.c inode.c names.c process.c scheduler.c)
target_link_libraries(sim_world PUBLIC tombship_base)

if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/sites/CMakeLists.txt)
    add_subdirectory(sites)
endif()
