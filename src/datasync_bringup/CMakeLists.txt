cmake_minimum_required(VERSION 3.16)
project(datasync_bringup NONE)

find_package(ament_cmake REQUIRED)

# REALPATH, so that this also works where the package is linked into a workspace.
get_filename_component(here "${CMAKE_CURRENT_SOURCE_DIR}" REALPATH)
get_filename_component(repository "${here}/../.." ABSOLUTE)
foreach(folder launch config)
  if(EXISTS "${repository}/${folder}")
    install(DIRECTORY "${repository}/${folder}" DESTINATION share/${PROJECT_NAME}
      PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
  endif()
endforeach()

ament_package()
