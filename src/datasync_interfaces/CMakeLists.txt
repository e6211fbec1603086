cmake_minimum_required(VERSION 3.16)
project(datasync_interfaces)

find_package(ament_cmake REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(rosidl_default_generators REQUIRED)

file(GLOB interfaces RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS
  msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES builtin_interfaces)

if(BUILD_TESTING)
  add_test(NAME pytest COMMAND "${Python3_EXECUTABLE}" -m pytest -p no:cacheprovider
    "${CMAKE_CURRENT_SOURCE_DIR}/test")
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
