cmake_minimum_required(VERSION 3.16)
project(datasync_bringup NONE)

find_package(ament_cmake REQUIRED)

# REALPATH, so that this also works where the package is linked into a workspace.
get_filename_component(here "${CMAKE_CURRENT_SOURCE_DIR}" REALPATH)
get_filename_component(repository "${here}/../.." ABSOLUTE)
install(DIRECTORY "${repository}/launch" "${repository}/config" DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

if(BUILD_TESTING)
  add_test(NAME pytest COMMAND "${Python3_EXECUTABLE}" -m pytest -p no:cacheprovider
    "${CMAKE_CURRENT_SOURCE_DIR}/test")
endif()

ament_package()
