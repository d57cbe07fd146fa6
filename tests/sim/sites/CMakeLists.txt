# The simulator of several sites. See docs/simulator.md.
add_library(sim_sites OBJECT
    client.c cluster_plan.c ledger.c member.c network.c oracle.c outcome.c plan.c promises.c
    registry.c settle.c site.c verdict.c watch.c world.c)
target_link_libraries(sim_sites PUBLIC sim_world)

# Scripted histories run the product's own libraries.
add_library(sim_script OBJECT script.c)
target_link_libraries(sim_script PUBLIC unit_support)
foreach(topic clocks clusters limits repair return shipping)
    add_executable(sites_${topic}_test ${topic}_test.c)
    target_link_libraries(sites_${topic}_test PRIVATE sim_script sim_sites tombship_cluster)
    add_test(NAME sites_${topic}_test COMMAND sites_${topic}_test)
    set_tests_properties(sites_${topic}_test PROPERTIES LABELS sim)
endforeach()

# Random histories run a second copy of the files that consult a rule, which comes first in the
# link and so takes the place of theirs. Only here can a rule be switched off.
file(GLOB product CONFIGURE_DEPENDS
    ${PROJECT_SOURCE_DIR}/store/*.c ${PROJECT_SOURCE_DIR}/shipper/*.c
    ${PROJECT_SOURCE_DIR}/cluster/*.c)
foreach(source ${product})
    file(STRINGS ${source} uses REGEX RULE_HOLDS)
    if(uses)
        list(APPEND switched ${source})
    endif()
endforeach()

add_executable(simulate-sites
    campaign.c cluster_steps.c history.c main.c switches.c ${switched})
target_compile_definitions(simulate-sites PRIVATE TOMBSHIP_RULE_SWITCHES)
target_link_libraries(simulate-sites PRIVATE sim_sites tombship_cluster)
set_target_properties(simulate-sites PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

function(add_simulation name labels)
    add_test(NAME sites_${name} COMMAND simulate-sites ${ARGN})
    set_tests_properties(sites_${name} PROPERTIES LABELS "${labels}")
endfunction()

add_simulation(first_seeds sim --seeds 200)
add_simulation(middle_seeds "sim;slow" --first 201 --seeds 900)
add_simulation(last_seeds "sim;slow" --first 1101 --seeds 900)
add_simulation(replay_exactly sim --seeds 20 --check-replay)

foreach(rule last-ship-time awaiting-writer older-copy fence subtract origin-per-start ticket)
    add_simulation(fail_without_${rule} sim --rule-off ${rule})
endforeach()
