# Without dpkg-shlibdeps, CPack would make a package that depends on no library.
find_program(SHLIBDEPS dpkg-shlibdeps)
if(CPACK_GENERATOR STREQUAL "DEB" AND NOT SHLIBDEPS)
    message(FATAL_ERROR "dpkg-shlibdeps is missing. deploy/install-deps installs it.")
endif()
