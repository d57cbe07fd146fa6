# The simulator of a node that feeds Kafka. See docs/kafka.md.
add_executable(feed_test feed_test.c kafka.c)
target_link_libraries(feed_test PRIVATE sim_world unit_support tombship_shipper)
add_test(NAME feed_test COMMAND feed_test)
set_tests_properties(feed_test PROPERTIES LABELS sim)
