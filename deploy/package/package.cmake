# What `cmake --install` and `cpack -G DEB` ship.
include(GNUInstallDirs)

set(PACKAGE_FILES ${CMAKE_CURRENT_LIST_DIR})
set(MAN_PAGE ${PROJECT_BINARY_DIR}/tombship.1)

add_custom_command(TARGET tombship POST_BUILD
    COMMAND ${PACKAGE_FILES}/make-man-page $<TARGET_FILE:tombship> ${MAN_PAGE}
    BYPRODUCTS ${MAN_PAGE}
    VERBATIM)

install(TARGETS tombship)
install(FILES ${MAN_PAGE} DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${PACKAGE_FILES}/completion.bash
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME tombship)
install(DIRECTORY docs/ DESTINATION ${CMAKE_INSTALL_DOCDIR})

# The unit names the binary, whose prefix is known only when it is installed.
string(CONFIGURE [[
    file(READ "@PACKAGE_FILES@/tombship.service" unit)
    string(REPLACE /usr/bin/ "${CMAKE_INSTALL_PREFIX}/@CMAKE_INSTALL_BINDIR@/" unit "${unit}")
    file(WRITE "@PROJECT_BINARY_DIR@/tombship.service" "${unit}")
]] WRITE_UNIT @ONLY)
install(CODE "${WRITE_UNIT}")
install(FILES ${PROJECT_BINARY_DIR}/tombship.service DESTINATION lib/systemd/system)

file(GLOB PUBLISHED_SCHEMAS CONFIGURE_DEPENDS shipper/kafka/*.proto)
file(GLOB EXTRAS CONFIGURE_DEPENDS deploy/consumers deploy/examples deploy/monitoring)
install(FILES ${PUBLISHED_SCHEMAS} DESTINATION ${CMAKE_INSTALL_DATADIR}/tombship)
install(DIRECTORY ${EXTRAS} DESTINATION ${CMAKE_INSTALL_DATADIR}/tombship
    REGEX "/(__pycache__|target|.*_test\\.yml)$" EXCLUDE)

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PRE_BUILD_SCRIPTS ${PACKAGE_FILES}/require-tools.cmake)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_PACKAGE_CONTACT "The tombship project")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "key-value node for several datacenters")
set(CPACK_PACKAGE_DESCRIPTION
"A storage node that speaks the Redis protocol and HTTP, ships its writes
to other sites and to Kafka, and in which a deleted record stays deleted.")

set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS adduser)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, redis-tools")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
    ${PACKAGE_FILES}/postinst ${PACKAGE_FILES}/prerm ${PACKAGE_FILES}/postrm)
include(CPack)
