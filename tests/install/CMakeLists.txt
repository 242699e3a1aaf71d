cmake_minimum_required(VERSION 3.13)
project(plclink_user C CXX)

find_package(plclink ${WANTED} REQUIRED)
# A project's parts may each ask for it.
find_package(plclink REQUIRED)

set(CMAKE_CXX_STANDARD 11)
set(CMAKE_CXX_EXTENSIONS OFF)
# Or the headers would be spared the warnings.
set(CMAKE_NO_SYSTEM_FROM_IMPORTED ON)
add_compile_options(-Wall -Wextra -Werror -pedantic)

add_executable(wrapper wrapper.cpp)
target_link_libraries(wrapper PRIVATE plclink::plclink)

add_executable(static_caller caller.c)
target_link_libraries(static_caller PRIVATE plclink::static)
