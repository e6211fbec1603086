#!/usr/bin/env bash
# Runs a command in the image's workspace, on the base image's ROS 2 if it has one.
set -e
if [[ -f /opt/ros/$ROS_DISTRO/setup.bash ]]; then
    source "/opt/ros/$ROS_DISTRO/setup.bash"
fi
exec /opt/datasync/dev "$@"
