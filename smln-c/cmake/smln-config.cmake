# For find_package(smln). It defines smln::smln, smln::static, and the path of the Fortran module's source.
get_filename_component(_smln_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
set(smln_FORTRAN_MODULE "${_smln_prefix}/include/smln.f90")

if(NOT TARGET smln::smln)
  add_library(smln::smln SHARED IMPORTED)
  set_target_properties(smln::smln PROPERTIES
    IMPORTED_LOCATION "${_smln_prefix}/lib/libsmln${CMAKE_SHARED_LIBRARY_SUFFIX}"
    INTERFACE_INCLUDE_DIRECTORIES "${_smln_prefix}/include")

  add_library(smln::static STATIC IMPORTED)
  set_target_properties(smln::static PROPERTIES
    IMPORTED_LOCATION "${_smln_prefix}/lib/libsmln.a"
    INTERFACE_INCLUDE_DIRECTORIES "${_smln_prefix}/include"
    INTERFACE_LINK_LIBRARIES "pthread;${CMAKE_DL_LIBS};m")
endif()
unset(_smln_prefix)
