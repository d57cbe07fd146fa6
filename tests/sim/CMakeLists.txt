# The simulated world: virtual time, processes and disks.
add_library(sim_world STATIC disk.c disk_calls.c inode.c name_tree.c process.c scheduler.c)
target_link_libraries(sim_world PUBLIC tombship_base)

add_library(sim_snapshot STATIC snapshot.c)
target_link_libraries(sim_snapshot PUBLIC sim_world tombship_store)

add_executable(world_test world_test.c)
target_link_libraries(world_test PRIVATE sim_world unit_support)
add_test(NAME world_test COMMAND world_test)
set_tests_properties(world_test PROPERTIES LABELS unit)

add_executable(balance_test balance_test.c)
target_link_libraries(balance_test PRIVATE tombship_cluster unit_support)
add_test(NAME balance_test COMMAND balance_test)
set_tests_properties(balance_test PROPERTIES LABELS unit)

add_subdirectory(feed)
add_subdirectory(sites)
add_subdirectory(store)
