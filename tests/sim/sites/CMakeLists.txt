# The simulator of several sites. See docs/simulator.md.
add_library(sim_sites OBJECT
    client.c cluster_plan.c folder.c ledger.c member.c network.c oracle.c outcome.c plan.c
    promises.c registry.c settle.c sightings.c site.c verdict.c watch.c world.c)
target_link_libraries(sim_sites PUBLIC sim_snapshot)

# Scripted histories run the product's own libraries.
add_library(sim_script OBJECT east.c script.c)
target_link_libraries(sim_script PUBLIC unit_support)
foreach(topic clocks clusters damage etcd limits repair return shipping)
    add_executable(sites_${topic}_test ${topic}_test.c)
    target_link_libraries(sites_${topic}_test PRIVATE sim_script sim_sites tombship_cluster)
    add_test(NAME sites_${topic}_test COMMAND sites_${topic}_test)
    set_tests_properties(sites_${topic}_test PROPERTIES LABELS sim)
endforeach()

# Random histories, and those of clusters, run a second copy of the files that consult a rule. It
# comes first in the link and so takes the place of theirs. Only there can a rule be switched off.
file(GLOB_RECURSE product CONFIGURE_DEPENDS
    ${PROJECT_SOURCE_DIR}/store/*.c ${PROJECT_SOURCE_DIR}/shipper/*.c
    ${PROJECT_SOURCE_DIR}/cluster/*.c)
foreach(source ${product})
    file(STRINGS ${source} uses REGEX RULE_HOLDS)
    if(uses)
        list(APPEND switched ${source})
    endif()
endforeach()

add_library(sim_switches OBJECT switches.c ${switched})
target_compile_definitions(sim_switches PUBLIC TOMBSHIP_RULE_SWITCHES)
target_link_libraries(sim_switches PUBLIC tombship_cluster)
target_link_libraries(sites_clusters_test PRIVATE sim_switches)

add_executable(simulate-sites campaign.c cluster_steps.c history.c main.c)
target_link_libraries(simulate-sites PRIVATE sim_sites sim_switches)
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

add_simulation(with_clusters "sim;slow" --clusters --seeds 24)
add_simulation(with_clusters_replay_exactly sim --clusters --seeds 2 --check-replay)

foreach(rule await-copies lease stamp-floor doubtful-delete)
    add_simulation(fail_without_${rule} sim --clusters --only pauses,skew --sites 2 --rule-off ${rule})
endforeach()

# Seeds beyond those above that have found a fault, and still fail without its fix.
add_simulation(seed_88205 sim --seed 88205) # the oracle's excuse spared-by-truncation
add_simulation(seed_92798 sim --seed 92798) # a new origin when a reload narrows a link
add_simulation(seed_96383 sim --seed 96383) # a reconcile's cut waits for the lanes
add_simulation(seed_1832_with_clusters sim --clusters --seed 1832) # a drain keeps the runner-up
