add_library(store_rig STATIC rig.c)
target_link_libraries(store_rig PUBLIC sim_world tombship_store)

add_executable(store_sim actions.c audit.c main.c reference.c simulation.c)
target_link_libraries(store_sim PRIVATE store_rig sim_snapshot)

# Each kind of fault strikes at every disk operation of its own seeds.
set(seed 0)
foreach(fault power-cut kill error error-burst)
    math(EXPR seed "${seed} + 100")
    add_test(NAME store_sim_${fault} COMMAND store_sim --fault ${fault} --seed ${seed} --seeds 2)
    set_tests_properties(store_sim_${fault} PROPERTIES LABELS slow)
endforeach()
add_test(NAME store_sim_mixed COMMAND store_sim --seeds 100 --steps 1000)

add_library(store_client STATIC client.c)
target_link_libraries(store_client PUBLIC store_rig unit_support)

foreach(name churn clock damage deletes group reads space start)
    add_executable(store_${name}_test ${name}_test.c)
    target_link_libraries(store_${name}_test PRIVATE store_client)
    add_test(NAME store_${name}_test COMMAND store_${name}_test)
    set_tests_properties(store_${name}_test PROPERTIES LABELS unit)
endforeach()
